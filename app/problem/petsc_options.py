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
    """Put a case's PETSc options in force. They are global, so those of an earlier case are withdrawn."""
    from firedrake.petsc import PETSc

    database = PETSc.Options()
    while _in_force:
        database.delValue(_in_force.pop())
    for key, value in prefixed(table).items():
        database[key] = value or None
        _in_force.add(key)


def unused(table: Mapping[str, bool | float | str], on_the_tape: bool) -> list[str]:
    """A warning for the options that nothing has read."""
    from firedrake.petsc import PETSc

    database = PETSc.Options()
    left = {key: name for key, value in table.items() for name in prefixed({key: value}) if not database.used(name)}
    if any(name.startswith("pde_") for name in left.values()):
        # Firedrake's own solvers read copies of these, so a spare solver has to show which ones exist.
        spare = PETSc.SNES().create(PETSc.COMM_SELF)
        spare.setOptionsPrefix("pde_")
        spare.setFromOptions()
        spare.destroy()
    unjudged = ("options_", *(("pde_mg_", "pde_mat_", "pde_sub_") if on_the_tape else ()))
    names = ", ".join(f"-{key}" for key, name in left.items() if not (database.used(name) or name.startswith(unjudged)))
    return [f"PETSc has not used {names}: check the spelling, and that the solver has such an option."] if names else []
