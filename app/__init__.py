"""Gauss-Newton methods for PDE inverse problems whose measurements keep arriving."""
