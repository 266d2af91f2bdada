"""The base of every table in a case file."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Refuses unknown keys and non-finite numbers. Each field's description is its entry in the docs."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
