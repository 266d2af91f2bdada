"""Posteriors that are held as draws, for problems on which the Laplace approximation is poor."""
