"""A warning names what is wrong, and nothing that is sound."""

import numpy as np
import pytest
from plain_frames import read_frames
from scipy.io import loadmat

from dirgnm import Inversion, load_case
from dirgnm.data.instruments import read_protocol
from dirgnm.data.protocol import Protocol
from dirgnm.eit.diagnosis import diagnose, unreciprocal_readings
from dirgnm.eit.placement import place
from dirgnm.eit.uniform_bodies import impedance

PAIRS = np.eye(16) - np.roll(np.eye(16), 1, axis=1)


@pytest.mark.parametrize("dead", [1, 7, 16])
@pytest.mark.parametrize("reads", [lambda count: 0, lambda count: np.random.default_rng(0).normal(0, 0.05, count)])
def test_a_dead_electrode_is_named(ring, dead, reads):
    quadrupoles, protocol = ring.quadrupoles(), Protocol(PAIRS, PAIRS)
    frame, uniform = ring.frame(quadrupoles), ring.frame(quadrupoles, rod=False)
    assert diagnose("frame", frame, uniform, protocol, 1, False) == []
    touched = (quadrupoles[:, 2:] == dead - 1).any(axis=1) & np.isfinite(frame)
    frame[touched] = reads(touched.sum())
    assert f"electrode {dead} " in diagnose("frame", frame, uniform, protocol, 1, False)[0]


@pytest.mark.parametrize("target", [1, 2, 3, 4])
def test_no_sound_electrode_of_the_challenge_is_called_dead(outside_data, target):
    protocol = read_protocol(outside_data("ktc2023/ref.mat"))
    files = [outside_data(f"ktc2023/{name}.mat") for name in ("ref", f"data{target}")]
    water, frame = read_frames(files, protocol.size, protocol=protocol)
    model = protocol.pick(protocol.currents @ impedance(place(load_case("ktc2023")).patches) @ protocol.measurements.T)
    pattern, channel = protocol.places
    for lost in range(0, 14, 2):
        kept = (channel >= lost) & ~protocol.currents[pattern, :lost].any(axis=1)
        for uniform in (water, model):
            assert diagnose("frame", np.where(kept, frame, np.nan), uniform, protocol, 1, False) == []


@pytest.mark.parametrize(("scale", "advice"), [(1e-3, "Set data.scale = -0.001"), (-1, "-1 does that: make it 1")])
def test_the_advice_on_the_sign_knows_the_scale(ring, scale, advice):
    uniform = ring.frame(ring.quadrupoles(), rod=False)
    assert advice in diagnose("frame", -uniform, uniform, Protocol(PAIRS, PAIRS), scale, False)[0]


@pytest.mark.parametrize("derivatives", ["assembled", "tape"])
def test_only_the_mistyped_petsc_options_are_named(derivatives):
    options = {"ksp_rtl": 1e-3, "ksp_rtol": 1e-3, "pc_typ": "lu", "pc_type": "lu", "snes_max_it": 9}
    keys = {"mesh.cells": 6, "sensors.grid": 2, "solver.derivatives": derivatives, "petsc": options}
    inversion = Inversion("darcy-smooth", keys)
    inversion.assimilate([0.3, 0.4, 0.3, 0.35])
    assert inversion.caveats()[-1].startswith("PETSc has not used -ksp_rtl, -pc_typ:")


def test_the_terminal_has_only_our_own_lines(shell):
    """Heads of the wrong sign drive trial steps to matrices that cannot be factored."""
    np.savetxt(shell.folder / "heads.csv", -np.random.default_rng(0).uniform(0.1, 1, (1, 16)), delimiter=",")
    keys = {"mesh.cells": 12, "sensors.grid": 4, "method.schedule": "auto", "output.interval": 0}
    said = shell.dirgnm("run", "darcy-smooth", "--data", "heads.csv", "-info", "info", "-log_veiw", keys=keys)
    assert "warning: PETSc has not used -log_veiw:" in said.stderr
    assert "CHOLMOD" not in said.stdout and all(line.startswith("warning: ") for line in said.stderr.splitlines())
    assert "PetscInitialize" in next(shell.folder.glob("info*")).read_text()


@pytest.mark.parametrize("end", [0, 2], ids=["its current", "its amplifier"])
def test_a_pair_that_changes_unlike_its_reciprocals_is_named_and_left_out(ring, invert, end):
    quadrupoles = ring.quadrupoles(readings="undriven")
    water, rod = (ring.frame(quadrupoles, each) for each in (False, True))
    summary, image = invert(np.where(quadrupoles[:, end] == 1, 0.9, 1) * rod, water, {"electrodes.width": 0.05})
    assert not summary["trusted"] and "pattern 2 have changed" in " ".join(summary["warnings"])
    ring.assert_shows_the_rod_alone(image)


def test_no_sound_frame_of_montreal_changes_unlike_its_reciprocals(ring, outside_data):
    protocol = Protocol.of_quadrupoles(ring.quadrupoles(), 16, 1, 0)
    recorded = loadmat(outside_data("montreal") / "montreal_data_1995.mat")
    for name in ("demo3", "demo4", "resp", "respsc2", "breathhold", "stomach_0_5_60min"):
        frames = recorded[f"zc_{name}"].T.astype(float)
        reference = recorded.get(f"zc_h_{name}", frames.mean(axis=0)).ravel()
        assert not any(unreciprocal_readings(frame, reference, protocol)[1] for frame in frames), name
    faulty = np.where(protocol.places[0] == 6, 0.2, 1) * frames[0]
    assert "pattern 7 have" in unreciprocal_readings(faulty, reference, protocol)[1][0]
