"""A program written for release 08371ec, with every name that its docs list. It prints what it finds, as JSON."""

import json
import sys

import dirgnm  # isort: skip
import numpy as np
from firedrake import TestFunction, assemble, dx

from dirgnm import ForwardModel, InputError, NumericalError, Step, integrals
from dirgnm.noise.average import FrameAverage
from dirgnm.noise.options import NoiseOptions

found = {}
keys = {"mesh.cells": 12, "sensors.grid": 5, "prior.mean": 0.2}
for schedule in ("paper", "auto"):
    case = dirgnm.load_case(source="darcy-smooth", overrides=keys | {"method.schedule": schedule})
    inversion = dirgnm.Inversion(case=case, overrides=None, comm=None)
    *frames, last = dirgnm.simulate(case="darcy-smooth", frames=6, overrides=keys, comm=None)
    steps = [inversion.assimilate(frame=frame) for frame in frames]
    inversion.add(frame=last)
    steps += [inversion.dynamic_step(), next(inversion.classical_steps()), *inversion.finish()]
    assert all(isinstance(step, Step) and step.seconds > 0 and step.iterations >= 0 for step in steps)
    found[schedule] = {
        "steps": [[s.step, s.phase, s.frames, s.alpha, s.misfit, s.noise, s.length] for s in steps],
        "end": [inversion.stop_reason, inversion.alpha, inversion.frame_size, inversion.case.mesh.cells],
        "estimate": [assemble(inversion.estimate * dx), *inversion.image()["estimate"][::100, 50].tolist()],
        "others": [sorted(inversion.image()), list(inversion.labels().shape), inversion.drift()],
    }
    inversion.reset()
    assert (inversion.alpha, inversion.stop_reason) == (None, None)

try:
    inversion.add([1, 2])
except (InputError, NumericalError) as error:
    found["refusal"] = str(error)
found["integrals"] = integrals([TestFunction(inversion.estimate.function_space()) * dx]).size
found["model"] = [
    name for name in ("states", "observation", "readout", "solve", "supply") if hasattr(ForwardModel, name)
]

average = FrameAverage(8, NoiseOptions(model_error=0.002), sigma=None, adaptive=True)
average.restore(dict(np.load(sys.argv[1])))
events = [event for frame in np.random.default_rng(1).normal(1.0, 0.05, (30, 8)) for event in average.add(frame)]
found["average"] = [average.mean[0], average.variance[0], average.effective_frames, len(events + average.unreported())]
found["state"] = sorted(average.state())
print(json.dumps(found))
