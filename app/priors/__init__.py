"""Penalties, each given by its covariance operator."""
