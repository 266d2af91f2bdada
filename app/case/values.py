"""Kinds of value that several tables of a case share."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from dirgnm.case.expression import Expression
from dirgnm.data.options import ReadOptions


def _formula(value: Any) -> Any:
    text = repr(value) if isinstance(value, (int, float)) and not isinstance(value, bool) else value
    if isinstance(text, str):
        Expression(text)
    return text


def _beside_the_case(name: str, info: ValidationInfo) -> str:
    """A path in a case file is relative to that file; one typed as an override, to the working folder too."""
    context = info.context or {}
    path = Path(name).expanduser()
    if name == "-" or path.is_absolute():
        return str(path)
    typed_here = name in context.get("typed", ()) and path.exists()
    return str((path if typed_here else context.get("folder", Path()) / path).absolute())


def _listed(value: Any) -> Any:
    return value if isinstance(value, (list, tuple)) else [value]


Formula = Annotated[str, BeforeValidator(_formula)]
CasePath = Annotated[str, AfterValidator(_beside_the_case)]
Paths = Annotated[tuple[CasePath, ...], BeforeValidator(_listed)]
Tags = Annotated[tuple[int | str, ...], BeforeValidator(_listed)]
Positive = Annotated[float, Field(gt=0)]
Positives = Annotated[tuple[Positive, ...], BeforeValidator(_listed)]


class TableFile(ReadOptions):
    """A path, or a table of `path` and the options for reading it."""

    path: CasePath

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value
