"""The `[posterior]` table of a case."""

from typing import Literal

from pydantic import Field

from dirgnm.errors import InputError
from dirgnm.section import Section

CHAINS = 4  # as Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) advise for R-hat
USUAL_DRAWS = {"laplace": 0, "refit": 200, "hamiltonian": 1000}


class PosteriorOptions(Section):
    """How the intervals at the end of a run are found."""

    method: Literal["laplace", "refit", "hamiltonian"] = Field(
        default="laplace",
        description="Gives the final intervals: by linearising, by refitting perturbed data, or by exact Markov "
        "chains. Until the last step it is always `laplace`.",
    )
    draws: int | None = Field(
        default=None,
        ge=40,
        le=1_000_000,
        description="Default: 200 for `refit`, and 1,000 over the four chains of `hamiltonian`.",
    )
    warmup: int = Field(
        default=100, ge=20, le=100_000, description="The draws of each chain that only tune `hamiltonian`."
    )
    scale: float | None = Field(
        default=None,
        ge=1e-6,
        le=1e6,
        description="The draws' factor on the prior's standard deviation; 1 takes the prior as it is stated. "
        "Default: the one that `laplace` finds in the data.",
    )
    ranks: int | None = Field(
        default=None, ge=1, description="The ranks that share one refit. Default: one for every 100,000 unknowns."
    )
    seed: int = Field(default=0, ge=0, description="Of the draws.")

    @property
    def count(self) -> int:
        """The number of draws to make; as many for each chain."""
        draws = self.draws or USUAL_DRAWS[self.method]
        return {"laplace": 0, "refit": draws, "hamiltonian": draws + -draws % CHAINS}[self.method]

    def require_room(self, values: int, gigabytes: float) -> None:
        """Raise an `InputError` unless draws of so many `values` fit into that memory."""
        if (needed := 8e-9 * self.count * values) > gigabytes:
            raise InputError(
                f"{self.count:,} draws of the posterior need {needed:.2g} GB: lower posterior.draws, or raise "
                f"solver.memory from {gigabytes:g}"
            )
