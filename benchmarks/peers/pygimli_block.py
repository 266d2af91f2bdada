"""pyGIMLi's complex model of a block of 30 Ω m and 100 mrad in 100 Ω m and 5 mrad: `pygimli_block.py`."""

import json

import numpy as np
from pygimli import meshtools
from pygimli.physics import ert

scheme = ert.createData(elecs=np.arange(24.0), schemeName="dd")
scheme.remove(np.array(scheme["m"]) - np.array(scheme["b"]) > 8)
ground = meshtools.createWorld(start=[-200, 0], end=[223, -200], worldMarker=True)
ground += meshtools.createRectangle(start=[9, -0.8], end=[14, -3], marker=2, area=0.1)
for x in range(24):
    ground.createNode([x, 0])
    ground.createNode([x, -0.08])
mesh = meshtools.createMesh(ground, quality=33.5).createP2()
resistivities = np.where(np.array(mesh.cellMarkers()) == 2, 30 * np.exp(-0.1j), 100 * np.exp(-0.005j))
data = ert.simulate(mesh, scheme=scheme, res=resistivities, noiseLevel=0, noiseAbs=0, verbose=False)
quadrupoles = np.column_stack([np.array(data[role]) + 1 for role in "abmn"])
found = {"quadrupoles": quadrupoles, "apparent": data["rhoa"], "phases": data["phia"]}
print(json.dumps({name: np.array(values).tolist() for name, values in found.items()}))
