"""The keys of a case that a user's own model has never read."""

from collections.abc import Iterator, Mapping
from typing import Any

from dirgnm.case.effects import is_stated
from dirgnm.case.schema import Case
from dirgnm.forward_models.model import Setting

# For each key, the part of the `Setting` that it becomes, and the usual way to read that.
PARTS = {
    "model.source": ("source", "self.supply(w)"),
    **{f"sensors.{name}": ("sensors", "the default observation") for name in ("file", "points", "grid", "nodes")},
}
FLUX = "model.boundary.flux", ("inflow", "self.supply(w)")
VALUE = "model.boundary.value", ("fixed", "self.boundary_conditions()")


class _Watched(Setting):
    """Notes which of its parts were asked for."""

    def __getattribute__(self, name: str) -> Any:
        object.__getattribute__(self, "__dict__").setdefault("read", set()).add(name)
        return object.__getattribute__(self, name)


class _Constants(dict[str, float]):
    """Notes which were asked for. Going through them counts for all."""

    def __init__(self, values: Mapping[str, float]) -> None:
        super().__init__(values)
        self.unread = set(values)

    def __getattribute__(self, name: str) -> Any:
        if name in ("items", "values", "copy"):
            self.unread.clear()
        return super().__getattribute__(name)

    def __iter__(self) -> Iterator[str]:
        self.unread.clear()
        return super().__iter__()

    def __getitem__(self, name: str) -> float:
        self.unread.discard(name)
        return super().__getitem__(name)

    def get(self, name: str, default: Any = None) -> Any:
        self.unread.discard(name)
        return super().get(name, default)


def watched(setting: Setting) -> Setting:
    """The same setting, which notes what is read of it."""
    parts: dict[str, Any] = vars(setting) | {"constants": _Constants(setting.constants)}
    return _Watched(**parts)


def unread_keys(case: Case, setting: Setting) -> dict[str, str]:
    """Each stated key that a model with a `watched` setting has not read in a run, with what it needs to act."""
    if not isinstance(constants := setting.constants, _Constants):
        return {}
    parts = {key: part for key, part in PARTS.items() if is_stated(case, key)}
    for condition in case.model.boundary or ():
        parts |= [FLUX if condition.value is None else VALUE]
    unread = {key: way for key, (part, way) in parts.items() if part not in vars(setting)["read"]}
    unread |= {f"model.constants.{name}": f'self.constants["{name}"]' for name in constants.unread}
    return {key: f"a model that uses {way}" for key, way in unread.items()}
