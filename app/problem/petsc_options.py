"""A case's `[petsc]` table as PETSc's options."""

from collections.abc import Mapping

_in_force: set[str] = set()


def prefixed(table: Mapping[str, bool | float | str]) -> dict[str, str]:
    """A bare `ksp_` option means the Gauss-Newton system. A bare `pc_` option means the PDE.

    The Gauss-Newton matrix is a shell, so the one preconditioner that it can take for ours is `none`.
    """
    options = {}
    for key, value in table.items():
        if key.startswith("ksp_") or (key, value) == ("pc_type", "none"):
            key = f"gn_{key}"
        elif key.startswith(("pc_", "mg_", "mat_mumps_", "mat_cholmod_", "snes_")):
            key = f"pde_{key}"
        # Viewers would take "true" for a file name, so a flag is set by its presence.
        if value is not False or not any(word in key for word in ("view", "monitor", "converged_reason")):
            options[key] = "" if value is True else "false" if value is False else str(value)
    return options


def apply(table: Mapping[str, bool | float | str]) -> None:
    """PETSc's options are global, so those of an earlier case are withdrawn."""
    from firedrake.petsc import PETSc

    database = PETSc.Options()
    while _in_force:
        database.delValue(_in_force.pop())
    for key, value in prefixed(table).items():
        database[key] = value or None
        _in_force.add(key)
