import numpy as np
import pytest

import dirgnm
from dirgnm.run.bad_readings import _kept

PLAIN = {"output.uncertainty": False, "method.steps": 2}


@pytest.mark.parametrize("keys", [{"method.schedule": "auto"}, {"data.batch": 7}, {"method.name": "classical"}])
def test_a_streams_spikes_are_listed_and_nothing_else(aquifer, tmp_path, keys):
    frames, sigma = aquifer.frames[:60].copy(), aquifer.frames.std(axis=0).mean()
    frames[29, 3] += 30 * sigma
    frames[44, 10] -= 12 * sigma
    np.save(tmp_path / "frames.npy", frames)
    aquifer.run(tmp_path / "out", PLAIN | keys | {"data.paths": str(tmp_path / "frames.npy")})
    bad = dirgnm.open(tmp_path / "out").bad_readings
    assert (list(bad.frame), list(bad.name), set(bad.file.values)) == ([30, 45], ["4", "11"], {"frames.npy"})
    assert list(bad.measured) == [frames[29, 3], frames[44, 10]]
    assert bad.deviation.values == pytest.approx([30, -12], abs=4)


def test_a_lasting_fault_pushes_out_no_other():
    rows = [[frame, 0, "", "broken", 0, 0, 100 + frame] for frame in range(3000)]
    rows.insert(5, once := [5, 0, "", "sound", 0, 0, 6])
    kept = _kept(rows)
    assert len(kept) == 1000 and kept[0] == once and kept[-1] == rows[-1]
