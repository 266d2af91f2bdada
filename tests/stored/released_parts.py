"""A program written for release ea0b45c, with every name that its docs list. It prints what it finds, as JSON.

Its argument is a checkpoint that the release wrote. If that does not exist, the program writes it.
"""

import json
import sys
from pathlib import Path

import dirgnm  # isort: skip
import firedrake as fd
import numpy as np

from dirgnm.noise.options import NoiseOptions

V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)
x, y = fd.SpatialCoordinate(V.mesh())
sensors = [(a, b) for b in np.linspace(0.1, 0.9, 6) for a in np.linspace(0.1, 0.9, 6)]


def pressure(u):
    p, w = fd.Function(V), fd.TestFunction(V)
    fd.solve((fd.exp(u) * fd.inner(fd.grad(p), fd.grad(w)) - w) * fd.dx == 0, p, fd.DirichletBC(V, 0, "on_boundary"))
    return p


class LastFrame(dirgnm.Stream):
    def reset(self, size):
        self.frame = np.full(size, np.nan)

    def add(self, frame, time):
        self.frame = frame

    def data(self):
        return self.frame, np.full(len(self.frame), 1e-7)

    def state(self):
        return {"frame": self.frame}

    def restore(self, state):
        self.frame = state["frame"]


class Halving(dirgnm.Schedule):
    def alpha(self, progress: dirgnm.Progress):
        assert progress.method in ("classical", "hybrid") and progress.phase in ("dynamic", "classical")
        assert progress.frames_in_mean >= 1 and progress.change >= 0 and progress.classical_count >= 0
        assert min(progress.misfit(), progress.noise(), progress.supported_alpha() if progress.last else 1) > 0
        return progress.last.alpha / 2 if progress.last else 1e-3


class Third(dirgnm.Stop):
    reason, message = "third", "Three steps will do."

    def reached(self, step, progress):
        return progress.classical_count == 3


class Doubled(dirgnm.Parametrisation):
    def field(self, start, deviation):
        return start + 2 * deviation

    def slope(self, start, deviation):
        return np.full(len(start), 2.0)


class Scaled(dirgnm.Penalty):
    def covariance(self, duals):
        return 0.5 * matern.covariance(duals)


class White(dirgnm.GaussianPrior):
    def covariance(self, duals):
        return 0.1 * duals

    def draw(self, seed):
        return 0.1**0.5 * np.random.default_rng(seed).standard_normal(V.dim())


def outcome(estimator):
    steps = estimator.finish()
    return [
        [estimator.frames, estimator.frame_size, len(steps), estimator.stop_reason, estimator.stop_message],
        [estimator.alpha, fd.norm(estimator.estimate), len(estimator.caveats())],
        [[s.misfit, s.noise, s.net_alpha, s.descended, s.progress < 1, s.change >= 0] for s in steps[-1:]],
    ]


operator = dirgnm.differentiate(simulate=pressure, start=fd.Function(V), observe=sensors)
assert isinstance(operator, dirgnm.Operator)
truth = fd.Function(V).interpolate(fd.exp(-20 * ((x - 0.4) ** 2 + (y - 0.6) ** 2)))
frames = np.random.default_rng(0).normal(operator.evaluate(truth.dat.data_ro), 3e-4, (12, len(sensors)))
matern = dirgnm.Matern(V, length=0.2, variance=1, nu=2)
v, w = fd.TrialFunction(V), fd.TestFunction(V)
h1 = (v * w + fd.inner(fd.grad(v), fd.grad(w)) / 9) * fd.dx
effort = dirgnm.Effort(rtol=1e-3, memory=1, rank=64, quick=False, classical_rtol=1e-5, repeats=2, damping=0.2)
paper = dirgnm.PaperSchedule(alpha0=1e-4, beta=1, decay=2)
PARTS = {
    "own": (Scaled(), {"stream": LastFrame(), "schedule": Halving(), "stop": Third(), "parametrisation": Doubled()}),
    "white": (White(), {"stream": dirgnm.Averaged(3e-4, NoiseOptions(), adaptive=False), "effort": effort}),
    "bounded": (matern, {"parametrisation": dirgnm.Bounded(-1, 2), "stop": dirgnm.Converged(tolerance=0.01)}),
    "level set": (matern, {"parametrisation": dirgnm.LevelSet([0.8]), "method": "classical", "steps": 3}),
    "paper": (dirgnm.FormPenalty(h1), {"schedule": paper, "stop": dirgnm.Discrepancy(tau=1.2)}),
    "damped": (matern, {"schedule": dirgnm.LevenbergMarquardt(paper), "stop": dirgnm.AllSteps(), "steps": 2}),
    "edges": (dirgnm.TotalVariation(V, 0.2), {"schedule": dirgnm.AutoSchedule(rule="gcv"), "steps": 2}),
}
found = {"number": isinstance(dirgnm.Normal(std=2), dirgnm.Penalty)}
for name, (penalty, parts) in PARTS.items():
    estimator = dirgnm.Estimator(operator=operator, penalty=penalty, **parts)
    for frame in frames[:3]:
        estimator.assimilate(frame)
    found[name] = outcome(estimator)

estimator, checkpoint = dirgnm.Estimator(operator, matern, stream=dirgnm.Tracked(sigma=None)), Path(sys.argv[1])
if not checkpoint.exists():
    for number, frame in enumerate(frames[:9]):
        estimator.assimilate(frame, time=0.5 * number)
    estimator.save(path=checkpoint)
estimator.restore(path=checkpoint)
for number, frame in enumerate(frames[9:], 9):
    estimator.add(frame, time=0.5 * number)
    estimator.dynamic_step()
found["restored"], posterior = outcome(estimator), estimator.posterior()
found["posterior"] = [fd.norm(posterior.std()), fd.norm(posterior.sample(index=1, seed=2))]
estimator.preview(frames=frames, times=range(len(frames)))
found["smoothed"] = [estimator.assimilate(frame, time).misfit for time, frame in enumerate(frames[:2])]
print(json.dumps(found))
