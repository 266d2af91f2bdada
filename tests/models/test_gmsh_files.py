import numpy as np
import pytest

from dirgnm import InputError, load_case
from dirgnm.forward_models.gmsh_session import gmsh_session
from dirgnm.inversion import problem_of
from dirgnm.problem.simulation import Truth


def write_bar(path, dimension=2, version=4.1, binary=False, order=1):
    """A bar of length 2 and unit section, whose ends are groups 7 (inlet) and 9 (outlet)."""
    with gmsh_session() as gmsh:
        occ = gmsh.model.occ
        body = occ.addRectangle(0, 0, 0, 2, 1) if dimension == 2 else occ.addBox(0, 0, 0, 2, 1, 1)
        occ.synchronize()
        for tag, name, x in ((7, "inlet", 0), (9, "outlet", 2)):
            ends = gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dimension - 1)
            gmsh.model.addPhysicalGroup(dimension - 1, [end for _, end in ends], tag, name)
        for group in (1, 2):
            gmsh.model.addPhysicalGroup(dimension, [body], group)
        for option, value in (("MshFileVersion", version), ("Binary", binary), ("MeshSizeMax", 0.5)):
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


def bar_case(path, dimension=2):
    sides = [{"tags": "Inlet", "value": 1}, {"tags": 9, "value": 5}]
    keys = {"mesh.file": str(path), "model.source": 0, "model.boundary": sides, "truth.expression": 0}
    return load_case("darcy-smooth", {**keys, "sensors.points": [[0.5, 0.3, 0.4][:dimension]]})


@pytest.mark.parametrize(
    ("dimension", "version", "binary", "order"),
    [(2, 2.2, False, 1), (2, 4.1, True, 1), (3, 2.2, True, 1), (3, 4.1, False, 1), (2, 4.1, False, 2)],
)
def test_tags_by_name_and_number(tmp_path, dimension, version, binary, order):
    problem = problem_of(bar_case(write_bar(tmp_path / "bar.msh", dimension, version, binary, order), dimension))
    assert problem.operator.evaluate(problem.mean) == pytest.approx([2.0])
    assert Truth(problem).clean_frame == pytest.approx([2.0])


def test_electrodes_on_a_users_mesh_obey_ohms_law(tmp_path):
    keys = {"mesh.file": str(write_bar(tmp_path / "bar.msh")), "electrodes.tags": ["inlet", 9]}
    problem = problem_of(load_case("eit-smooth", {**keys, "electrodes.contact": [0.3, 0.2], "prior.mean": "log(4)"}))
    voltages = problem.operator.evaluate(problem.mean)
    assert voltages[0] - voltages[1] == pytest.approx(0.1 * (2 / 4 + 0.3 + 0.2))
    with pytest.raises(InputError, match=r"no boundary tag 'outlt'; it has 7 \(inlet\), 9 \(outlet\).*'outlet'"):
        problem_of(load_case("eit-smooth", {**keys, "electrodes.tags": ["inlet", "outlt"]}))


def test_a_script_is_never_run(tmp_path):
    (tmp_path / "script.msh").write_text(f'Printf("ran") > "{tmp_path / "ran"}";')
    with pytest.raises(InputError, match="not a Gmsh mesh"):
        problem_of(bar_case(tmp_path / "script.msh"))
    assert not (tmp_path / "ran").exists()


def test_a_truncated_mesh_is_refused(tmp_path):
    whole = write_bar(tmp_path / "bar.msh").read_bytes()
    for size in np.random.default_rng(0).integers(0, len(whole) - 20, 25):
        (tmp_path / "cut.msh").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut\.msh"):
            problem_of(bar_case(tmp_path / "cut.msh"))
