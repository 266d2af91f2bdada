"""Only numerics/dofs.py touches PyOP2, so that Firedrake's move to pyop3 changes one file."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDERS = ("adjoint", "app", "benchmarks", "forward_models", "numerics")
INTERNALS = re.compile(r"(py)?op2|dat|dof_dset|(cell|node)_set|\w+_node_(list|map)|halo|\w+_with_halos|lgmap")


def internals_in(source):
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            names.add(node.attr)
        elif isinstance(node, ast.alias):
            names.update(node.name.split("."))
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.update(node.module.split("."))
    return sorted(filter(INTERNALS.fullmatch, names))


def test_only_one_module_touches_pyop2():
    paths = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    found = {str(path.relative_to(ROOT)): names for path in paths if (names := internals_in(path.read_text()))}
    assert {"pyop2", "dat", "dof_dset"} <= set(found.pop("numerics/dofs.py"))
    assert not found, "use the functions of dirgnm.numerics.dofs instead"
