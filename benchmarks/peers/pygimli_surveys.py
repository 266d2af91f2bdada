"""pyGIMLi on a series of surveys, each from the one before, on one core: `pygimli_surveys.py KIND LAMBDA FILE...`.

Every tenth reading has no weight, and nor has one that its file marks as invalid.
It prints each frame's seconds and what it predicts for all readings, in Ω.
"""

import json
import logging
import resource
import sys
import time
from typing import Any

import numpy as np
import pygimli as pg
from pygimli import meshtools
from pygimli.physics import ert


def mesh_for(kind: str, survey: Any) -> Any:
    if kind == "surface":
        return meshtools.createParaMesh(survey, paraDepth=8, quality=34, paraDX=0.3, paraMaxCellSize=1)
    if kind == "volume":
        outline = meshtools.createParaMeshPLC3D(survey, paraDepth=2, paraMaxCellSize=0.02, surfaceMeshQuality=30)
        return meshtools.createMesh(outline, quality=1.4)
    x, z = np.array(pg.x(survey)), np.array(pg.y(survey)) + np.array(pg.z(survey))
    outline = meshtools.createWorld(start=[x.min() - 10, z.min() - 10], end=[x.max() + 10, 0], marker=1)
    outline += meshtools.createRectangle(
        start=[x.min() - 0.5, z.min() - 0.5], end=[x.max() + 0.5, 0], marker=2, area=0.01
    )
    for place in zip(x, z, strict=True):
        outline.createNode(place, marker=-99)
    return meshtools.createMesh(outline, quality=33)


def main(kind: str, weight: float, files: list[str]) -> dict[str, Any]:
    pg.setLogLevel(logging.ERROR)
    pg.setThreadCount(1)
    first = ert.load(files[0])
    mesh = mesh_for(kind, first)
    factors = ert.createGeometricFactors(first, **({"numerical": True, "mesh": mesh} if kind == "surface" else {}))
    manager, model, seconds, predicted = ert.ERTManager(), None, [], []
    manager.fop._core.setThreadCount(1)  # its default on 2 cores is none, which leaves the Jacobian zero
    for file in files:
        data = ert.load(file)
        apparent = np.array(data["r"] * factors)
        used = (apparent > 0) & (np.arange(len(apparent)) % 10 != 3) & (np.array(data["err"]) < 1)
        data["k"], data["valid"] = factors, np.ones(len(apparent))
        data["rhoa"], data["err"] = np.where(apparent > 0, apparent, np.median(apparent)), np.where(used, 0.03, 1e6)
        started = time.perf_counter()
        if model is None:
            model = manager.invert(data, mesh=mesh, lam=weight, verbose=False).array().copy()
        else:
            manager.inv.run(data["rhoa"], data["err"], startModel=model, lam=weight, verbose=False)
            model = manager.inv.model.array().copy()
        seconds.append(time.perf_counter() - started)
        predicted.append((np.array(manager.inv.response) / np.array(factors)).tolist())
        print(f"{file}: {seconds[-1]:.1f} s", file=sys.stderr, flush=True)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {"seconds": seconds, "predicted": predicted, "gigabytes": gigabytes}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], float(sys.argv[2]), sys.argv[3:])))
