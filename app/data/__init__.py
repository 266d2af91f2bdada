"""Frames and tables, in and out. Nothing here imports Firedrake."""
