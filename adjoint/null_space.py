"""The null spaces of a singular equation, and the values that are held at zero to make its matrix regular."""

from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.numerics.dofs import own_size, own_values
from dirgnm.numerics.parallel import total


class NullSpaces:
    """Those that a solve block was given, as orthonormal rows of this rank's values. There may be none.

    As in PETSc, a load loses its part in the `left` one, and a solution its part in the `right` one.
    """

    def __init__(self, space: Any, options: dict[str, Any]) -> None:
        self._comm = space.comm
        self.right = self._rows(space, options.get("nullspace"))
        self.left = self._rows(space, options.get("transpose_nullspace") if len(self.right) else None)

    @property
    def key(self) -> bytes:
        """Equal for equal null spaces, on every rank."""
        rows = np.concatenate([self.right, self.left])
        return total(self._comm, rows @ np.cos(np.arange(rows.shape[1]))).tobytes() if len(rows) else b""

    def without(self, basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each row less its part in `basis`, which is `left` or `right`."""
        return rows - total(self._comm, rows @ basis.T) @ basis if len(basis) else rows

    def pins(self) -> np.ndarray:
        """This rank's share of as many values as there are null vectors, chosen by pivoting so that they fix them."""
        rest, own = self.right, []
        for _ in self.right:
            sizes = np.linalg.norm(rest, axis=0)
            owner = int(np.argmax(self._comm.allgather(sizes.max(initial=0))))
            if owner == self._comm.rank:
                own.append(int(np.argmax(sizes)))
            pivot = self._comm.bcast(rest[:, own[-1]] / sizes.max() if owner == self._comm.rank else None, owner)
            rest = rest - np.outer(pivot, pivot @ rest)
        return np.array(own, dtype=int)

    def _rows(self, space: Any, basis: Any) -> np.ndarray:
        if basis is None:
            return np.zeros((0, own_size(space)))
        is_mixed = isinstance(basis, fd.MixedVectorSpaceBasis)
        sizes, rows = [own_size(each) for each in (space.subspaces if is_mixed else [space])], []
        for index, part in enumerate(basis):
            if isinstance(part, fd.VectorSpaceBasis):
                vectors = [*map(own_values, part._vecs), *([np.ones(sizes[index])] if part._constant else [])]
                rows += [np.pad(each, (sum(sizes[:index]), sum(sizes[index + 1 :]))) for each in vectors]
        given = np.reshape(rows, (len(rows), sum(sizes)))
        return np.linalg.solve(np.linalg.cholesky(total(self._comm, given @ given.T)), given)
