"""Variational forms, meshes and observations."""
