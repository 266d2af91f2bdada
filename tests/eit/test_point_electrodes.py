"""Tomographs on long bodies, and with electrodes that are points of a mesh."""

import numpy as np
import pytest

from dirgnm import Inversion, load_case
from dirgnm.forward_models.gmsh_session import gmsh_session
from dirgnm.inversion import problem_of

# Adjacent readings of 16 points on an endless cylinder of unit radius and conductivity, from its Bessel series.
HALF = [-0.150008, -0.0398535, -0.0173809, -0.00981049, -0.006656, -0.00529439]
ON_A_CYLINDER = np.array(
    [np.roll([np.nan, np.nan, *HALF, -0.0049066, *HALF[::-1], np.nan], k) for k in range(16)]
).ravel()
RING = """
model.name = "eit"
mesh = { shape = "disc", cells = 16, grading = 4 }
electrodes = { width = 0.1, current = 1, measure = "adjacent" }
calibration.background = true
noise.relative = 0.03
"""


def test_a_tall_body_is_named_in_2d_and_flat_when_it_is_long(tmp_path):
    (tmp_path / "case.toml").write_text(RING)
    thin, long = (Inversion(tmp_path, {"model.long": each}) for each in (False, True))
    thin.add(ON_A_CYLINDER)
    assert "model.long = true" in thin.caveats()[0]
    long.add(ON_A_CYLINDER)
    long.finish()
    assert long.caveats() == []
    assert long.values == pytest.approx(0, abs=0.04)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_tagged_points_on_and_in_a_disc(tmp_path, version):
    places = np.array([1, 1j, -1, -1j, 0.3 + 0.2j])
    with gmsh_session() as gmsh:
        occ = gmsh.model.occ
        disc, points = occ.addDisk(0, 0, 0, 1, 1), [(0, occ.addPoint(z.real, z.imag, 0)) for z in places]
        _, (faces, *pieces) = occ.fragment([(2, disc)], points)
        occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [faces[0][1]], 9)
        for number, piece in enumerate(pieces, 1):
            gmsh.model.addPhysicalGroup(0, [piece[0][1]], number, f"E{number}")
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.1)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "disc.msh"))
    (tmp_path / "case.toml").write_text('model.name = "eit"\nmesh.file = "disc.msh"\nelectrodes.measure = "adjacent"')
    problem = problem_of(load_case(tmp_path, {"electrodes.tags": [1, 2, 3, "e4", "E5"], "electrodes.current": 1}))
    distances = np.abs(places[:, None] - places) * np.abs(1 - places[:, None] * places.conj()) + np.eye(5)
    pairs, used = np.eye(5) - np.roll(np.eye(5), 1, axis=1), problem.channels.used
    exact = (pairs @ -np.log(distances) @ pairs.T).ravel() / (2 * np.pi)
    assert used.sum() == 10
    assert problem.operator.evaluate(problem.mean)[used] == pytest.approx(exact[used], rel=5e-3)
