"""What a part of an inversion keeps across a restart."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dirgnm.errors import InputError

State = Mapping[str, Any]


@dataclass(frozen=True)
class Split:
    """This rank's share, along the last axis, of an array in a state."""

    values: np.ndarray
    split: ClassVar[str]


class AtNodes(Split):
    """An array whose last axis runs over this rank's values of the unknowns."""

    split = "nodes"


class ByChannel(Split):
    """An array whose last axis runs over this rank's share of the channels."""

    split = "channels"


class Stateful:
    """A part that remembers something overrides `state` and `restore`, or lists it in `STORED`.

    `STORED` holds the names in the checkpoint, which never change. Each stands for the attribute `name` or `_name`,
    or for another one as in `"name=attribute"`: a number, an array of fixed shape, or another `Stateful`.
    """

    STORED: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Any]:
        """All that is needed to continue, by name: NumPy arrays, or what JSON can hold. The same on every rank."""
        arrays = {key: np.array(getattr(owner, name)) for key, owner, name in self._entries()}
        return {key: a.astype(np.uint8) if a.dtype == bool else a for key, a in arrays.items()}

    def restore(self, state: State) -> None:
        """Continue from the `state()` of an object that was built with the same arguments."""
        entries = list(self._entries())
        for key, owner, name in entries:
            if key not in state or np.shape(state[key]) != np.shape(getattr(owner, name)):
                raise InputError(
                    f"The saved numbers do not fit this case: '{key}' is missing or has another shape. "
                    "Resume with the case that wrote them."
                )
        for key, owner, name in entries:
            present = getattr(owner, name)
            if isinstance(present, np.ndarray):
                setattr(owner, name, np.array(state[key], dtype=present.dtype))
            else:
                setattr(owner, name, type(present)(np.asarray(state[key]).item()))

    def _entries(self, prefix: str = "") -> Iterator[tuple[str, "Stateful", str]]:
        for entry in self.STORED:
            key, _, name = entry.partition("=")
            name = name or (key if key in vars(self) else f"_{key}")
            if isinstance(value := getattr(self, name), Stateful):
                yield from value._entries(f"{prefix}{key}.")
            else:
                yield prefix + key, self, name


def padded(array: np.ndarray, size: int, fill: float) -> np.ndarray:
    """A copy whose last axis is cut, or filled up, to `size`."""
    missing = max(size - array.shape[-1], 0)
    return np.concatenate([array[..., :size], np.full((*array.shape[:-1], missing), fill)], axis=-1)


def widened(state: State, fresh: State, old_size: int, size: int) -> dict[str, Any]:
    """A stream's `state` for frames of `old_size` values, as one for frames with further values at their end.

    Arrays with a last axis over the channels are filled up from `fresh`, the state of a stream that has had no frame.
    Tables that have grown since get zeros.
    """
    found = dict(state)
    for name, old in state.items():
        new = fresh.get(name)
        if isinstance(new, np.ndarray) and new.shape[-1:] == (size,) and np.shape(old)[-1:] == (old_size,):
            found[name] = new.copy() if new.shape[:-1] == old.shape[:-1] else np.zeros((*old.shape[:-1], size))
            found[name][..., :old_size] = old
    return found


def under(group: str, state: State) -> dict[str, Any]:
    """A part's state, as entries of the state that holds it."""
    return {f"{group}/{name}": value for name, value in state.items()}


def within(group: str, state: State) -> dict[str, Any]:
    """The entries of `state` that `under` has put into `group`, by their own names."""
    return {name[len(group) + 1 :]: value for name, value in state.items() if name.startswith(f"{group}/")}
