"""The complete electrode model: find the log conductivity u from electrode voltages.

The textbook form couples the potential to one real unknown for each electrode, which Firedrake cannot
put into one matrix. Here electrode k is held at 1 V and the others at 0 V, for each k in turn. That is
one positive definite matrix, and the currents that flow make the admittance matrix Y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse
from firedrake import DirichletBC, Function, FunctionSpace, TestFunction, ds, exp, grad, inner

from dirgnm.forward_models.errors import InputError
from dirgnm.forward_models.model import ForwardModel, Setting
from dirgnm.forward_models.observation import Observation, integrals

BLOCK = 8


@dataclass(frozen=True)
class Electrodes:
    """Boundary tags, contact impedances, `currents[pattern, electrode]` and `measurements[channel, electrode]`."""

    tags: tuple[int, ...]
    contact: np.ndarray
    currents: np.ndarray
    measurements: np.ndarray


@dataclass(frozen=True)
class Electronics:
    """How an instrument departs from its protocol. Its ground is where the current returns."""

    gains: np.ndarray  # of each electrode's voltmeter
    strengths: np.ndarray  # of each pattern's current, as a multiple of the stated one
    leakage: float  # the conductance from each electrode to ground, small against the body's

    def frames(self, electrodes: Electrodes, impedance: np.ndarray) -> np.ndarray:
        """`[..., pattern, channel]`, to first order in the leakage."""
        currents = electrodes.currents * self.strengths[:, None]
        returns = np.minimum(currents, 0)
        returns /= np.minimum(returns.sum(axis=1, keepdims=True), -1e-300)

        def above_ground(flowing: np.ndarray) -> np.ndarray:
            voltages = flowing @ impedance
            voltages -= np.einsum("...pe,pe->...p", voltages, returns)[..., None]
            return voltages

        lost = self.leakage * above_ground(currents)
        voltages = above_ground(currents - lost + lost.sum(axis=-1, keepdims=True) * returns)
        against_mean = electrodes.measurements - electrodes.measurements.mean(axis=1, keepdims=True)
        return voltages @ (against_mean * self.gains).T


class ElectrodeModel(ForwardModel):
    quantity = "log conductivity"
    always_assembles = True
    electronics: Electronics | None = None  # None for an ideal instrument

    def __init__(self, setting: Setting, electrodes: Electrodes) -> None:
        super().__init__(setting)
        self.electrodes = electrodes
        # Electrodes as coefficients, not as subdomains, so that one compiled kernel serves them all.
        facets = FunctionSpace(self.mesh, "HDiv Trace", 0)
        self._facets = [DirichletBC(facets, 0, tag).nodes for tag in electrodes.tags]
        self._admittances = [Function(facets) for _ in electrodes.tags]
        self._all_admittances = Function(facets)
        self._loads = [admittance * TestFunction(self.space) * ds for admittance in self._admittances]
        self.contact = np.array(electrodes.contact, dtype=float)
        self.measure_electrodes()

    def measure_electrodes(self) -> None:
        """Find ∫_{e_l} w and |e_l|: again if the mesh has moved. An operator must then be refreshed."""
        contact = self.contact
        self.set_contact(np.ones_like(contact))
        self._shares = integrals(self._loads)
        self.areas = self._shares.of(np.ones(self._shares.matrix.shape[1]))
        for tag, area in zip(self.electrodes.tags, self.areas, strict=True):
            if not area > 0:
                raise InputError(f"electrodes.tags: tag {tag} does not lie on the mesh's outer boundary")
        self.set_contact(contact)

    def set_contact(self, contact: np.ndarray) -> None:
        """Change the contact impedances z. An operator of this model must then be refreshed."""
        self.contact = np.array(contact, dtype=float)
        for nodes, admittance, z in zip(self._facets, self._admittances, self.contact, strict=True):
            admittance.dat.data_with_halos[nodes] = 1 / z
            self._all_admittances.dat.data_with_halos[nodes] = 1 / z

    def states(self, u: Any) -> list[Any]:
        """∫ e^u ∇v_k·∇w + Σ_l ∫_{e_l} v_k w / z_l = ∫_{e_k} w / z_k."""
        w, volume = TestFunction(self.space), self.dx_for(u, max(2 * self.setting.degree - 2, 2))
        potentials = [Function(self.space) for _ in self._admittances]
        for v, admittance in zip(potentials, self._admittances, strict=True):
            body = exp(u) * inner(grad(v), grad(w)) * volume
            self.solve(body + self._all_admittances * v * w * ds - admittance * w * ds, v)
        return potentials

    def observation(self, space: Any) -> Observation:
        """∫_{e_l} v / z_l for each electrode l."""
        return Observation(sparse.csr_array(sparse.diags_array(1 / self.contact) @ self._shares.matrix), space.comm)

    def readout(self, observed: np.ndarray) -> np.ndarray:
        """Y_lk = δ_lk |e_l| / z_l − ∫_{e_l} v_k / z_l, then V = Y⁺ I, pattern by pattern."""
        if self.electronics and observed.ndim == 3 and len(observed) > BLOCK:  # so that the work stays in the cache
            return np.concatenate([self.readout(observed[i : i + BLOCK]) for i in range(0, len(observed), BLOCK)])
        admittance = np.diag(self.areas / self.contact) - observed
        # Y's null space is the constants. Filling it in leaves voltages that sum to zero, as the currents do.
        ground = np.trace(admittance.real, axis1=-2, axis2=-1)[..., None, None] / len(self.contact) ** 2
        impedance = np.linalg.inv(admittance + ground)
        if self.electronics:
            frames = self.electronics.frames(self.electrodes, impedance)
        else:
            frames = self.electrodes.currents @ (impedance @ self.electrodes.measurements.T)
        return frames.reshape(*observed.shape[:-2], -1)
