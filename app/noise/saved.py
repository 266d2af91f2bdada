"""Turn an object's numbers and arrays into a flat dictionary for a checkpoint, and back."""

from collections.abc import Iterator, Mapping

import numpy as np

from dirgnm.errors import InputError


class Saved:
    """Saves every attribute that is a number, an array of fixed shape or another `Saved`."""

    def state(self) -> dict[str, np.ndarray]:
        """Copies of all that is needed to continue, as numeric arrays."""
        arrays = {key: np.array(getattr(owner, name)) for key, owner, name in self._entries()}
        return {key: a.astype(np.uint8) if a.dtype == bool else a for key, a in arrays.items()}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Continue from `state()` of an object that was built with the same arguments."""
        entries = list(self._entries())
        for key, owner, name in entries:
            if key not in state or np.shape(state[key]) != np.shape(getattr(owner, name)):
                raise InputError(
                    f"The saved noise statistics do not fit this case: '{key}' is missing or has "
                    "another shape. Resume with the case that wrote them."
                )
        for key, owner, name in entries:
            present = getattr(owner, name)
            if isinstance(present, np.ndarray):
                setattr(owner, name, np.array(state[key], dtype=present.dtype))
            else:
                setattr(owner, name, type(present)(np.asarray(state[key]).item()))

    def _entries(self, prefix: str = "") -> Iterator[tuple[str, "Saved", str]]:
        for name, value in vars(self).items():
            key = prefix + name.lstrip("_")
            if isinstance(value, Saved):
                yield from value._entries(f"{key}.")
            elif isinstance(value, np.ndarray | int | float):
                yield key, self, name
