"""The Gauss-Newton step and the methods built on it. They know operators, never a PDE."""
