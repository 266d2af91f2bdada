"""The complete electrode model: find the log conductivity u from electrode voltages.

The textbook form couples the potential to one real unknown for each electrode, which Firedrake cannot
put into one matrix. Here electrode k is held at 1 V and the others at 0 V, for each k in turn. That is
one positive definite matrix, and the currents that flow make the admittance matrix Y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    TestFunction,
    assemble,
    ds,
    exp,
    grad,
    inner,
)

from dirgnm.forward_models.errors import InputError
from dirgnm.forward_models.model import ForwardModel, Setting
from dirgnm.forward_models.observation import Observation, integrals


@dataclass(frozen=True)
class Electrodes:
    """Boundary tags, contact impedances, `currents[pattern, electrode]` and `measurements[channel, electrode]`."""

    tags: tuple[int, ...]
    contact: np.ndarray
    currents: np.ndarray
    measurements: np.ndarray


class ElectrodeModel(ForwardModel):
    quantity = "log conductivity"

    def __init__(self, setting: Setting, electrodes: Electrodes) -> None:
        super().__init__(setting)
        self.electrodes = electrodes
        # Electrodes as coefficients, not as subdomains, so that one compiled kernel serves them all.
        facets = FunctionSpace(self.mesh, "HDiv Trace", 0)
        self._facets = [DirichletBC(facets, 0, tag).nodes for tag in electrodes.tags]
        self._admittances = [Function(facets) for _ in electrodes.tags]
        self._all_admittances = Function(facets)
        self.set_contact(electrodes.contact)

    def set_contact(self, contact: np.ndarray) -> None:
        """Change the contact impedances z. An operator of this model must then be refreshed."""
        self.contact = np.array(contact, dtype=float)
        for nodes, admittance, z in zip(self._facets, self._admittances, self.contact, strict=True):
            admittance.dat.data_with_halos[nodes] = 1 / z
            self._all_admittances.dat.data_with_halos[nodes] = 1 / z
        self._conductances = np.array([assemble(y * ds) for y in self._admittances])
        for tag, conductance in zip(self.electrodes.tags, self._conductances, strict=True):
            if not conductance > 0:
                raise InputError(f"electrodes.tags: tag {tag} does not lie on the mesh's outer boundary")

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
        return integrals([admittance * TestFunction(space) * ds for admittance in self._admittances])

    def readout(self, observed: np.ndarray) -> np.ndarray:
        """Y_lk = δ_lk |e_l| / z_l − ∫_{e_l} v_k / z_l, then V = Y⁺ I, pattern by pattern."""
        admittance = np.diag(self._conductances) - observed
        # Y's null space is the constants. Filling it in leaves voltages that sum to zero, as the currents do.
        ground = np.trace(admittance.real, axis1=-2, axis2=-1)[..., None, None] / len(self.contact) ** 2
        impedance = np.linalg.inv(admittance + ground)
        frames = self.electrodes.currents @ (impedance @ self.electrodes.measurements.T)
        return frames.reshape(*observed.shape[:-2], -1)
