"""Time pyEIT's Gauss-Newton step with 16 point electrodes. Runs in the peers' environment."""

import json
import time

from pyeit import mesh
from pyeit.eit import fem, jac, protocol
from pyeit.mesh.wrapper import PyEITAnomaly_Circle

disc = mesh.create(16, h0=0.0305)
patterns = protocol.create(16, dist_exc=1, step_meas=1, parser_meas="std")
target = mesh.set_perm(disc, anomaly=PyEITAnomaly_Circle(center=[-0.35, 0.35], r=0.28, perm=4.5), background=1.0)
voltages = fem.EITForward(disc, patterns).solve_eit(perm=target.perm)
solver = jac.JAC(disc, patterns)
solver.params, solver.is_ready = {"p": 0.25, "lamb": 1.0, "method": "lm"}, True  # set-up would only repeat a step
started = time.perf_counter()
solver.gn(voltages, maxiter=1, method="lm")
print(json.dumps({"seconds": time.perf_counter() - started, "cells": len(disc.element)}))
