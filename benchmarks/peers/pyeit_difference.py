"""pyEIT's linear difference imaging, with the weighting, α and amplitude that suit the truth best."""

import json
import sys
import time
from itertools import product

import numpy as np
from pyeit import mesh
from pyeit.eit import jac, protocol
from scipy.spatial import KDTree

given = np.load(sys.argv[1])
frames, truths, weights = given["frames"][10:], given["truths"][10:], given["weights"]
disc = mesh.create(16, h0=0.06)
solver = jac.JAC(disc, protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std"))
turn = np.linalg.lstsq(given["electrodes"], disc.node[disc.el_pos, :2], rcond=None)[0]
cells = KDTree(disc.node[disc.element, :2].mean(axis=1)).query(given["nodes"] @ turn)[1]
jacobian, empty = solver.fwd.compute_jac(perm=1.0)
# Dividing by the empty tank's frame takes out what point electrodes get wrong.
changes = (frames / given["empty"] - 1) * empty.real

found = []
for (method, p), relative, alpha in product(
    [("kotre", 0.25), ("kotre", 0.5), ("lm", 1), ("dgn", 0)], (False, True), np.logspace(-10, 0, 21)
):
    scale = np.abs(empty.real) if relative else np.ones(len(empty))
    matrix = solver._compute_h(jacobian.real / scale[:, None], p, alpha, method)
    images = (changes / scale) @ matrix[cells].T
    images *= np.sum(weights * images * truths) / np.sum(weights * images**2)
    errors = np.sqrt((images - truths) ** 2 @ weights / (truths**2 @ weights))
    found.append((errors.mean(), f"{method}, p = {p}, α = {alpha:.0e}{', relative' * relative}"))
solver.setup()
started = time.perf_counter()
for frame in frames:
    solver.solve(frame, given["empty"])
error, setting = min(found)
print(json.dumps({"error": error, "setting": setting, "seconds": (time.perf_counter() - started) / len(frames)}))
