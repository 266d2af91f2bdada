"""Case files: their keys, their checks and their expressions. Nothing here imports Firedrake."""
