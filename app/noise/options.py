"""The `[noise]` table of a case."""

from typing import Literal

from pydantic import Field

from dirgnm.section import Section


class NoiseOptions(Section):
    """What is known about the noise beforehand, and what to do when the stream misbehaves."""

    relative: float = Field(
        default=0.0,
        ge=0,
        description="One frame's standard deviation as a fraction of each |value|. Adds in quadrature to `data.sigma`.",
    )
    relative_to_max: float = Field(
        default=0.0,
        ge=0,
        description="One frame's standard deviation as a fraction of the largest |value|. "
        "Adds in quadrature to `data.sigma`.",
    )
    default: float = Field(
        default=0.01,
        gt=0,
        description="One frame's standard deviation as a fraction of its RMS, assumed when no noise is "
        "stated and the frames cannot yet tell.",
    )
    model_error: float = Field(
        default=0.0,
        ge=0,
        description="An error that never averages out, as a fraction of each |value|.",
    )
    track: bool = Field(
        default=True,
        description="Under `auto`, follow a target that moves. It is off with `forgetting` below 1, and with "
        '`on_change = "report"`.',
    )
    forgetting: float = Field(
        default=1.0,
        gt=0,
        le=1,
        description="Each new frame multiplies the weight of the earlier ones by this. Below 1 the mean "
        "follows a moving target, with a memory of 1 / (1 − forgetting) frames.",
    )
    screen: bool = Field(
        default=True,
        description="Test each frame for spikes and sudden changes. With false, every frame is admitted.",
    )
    spike_threshold: float = Field(
        default=6.5,
        ge=3,
        le=1000,
        description="A frame is an outlier when a channel is this many standard deviations from its "
        "expected value. The limit is wider while the noise level is uncertain.",
    )
    change_frames: int = Field(
        default=5,
        ge=2,
        le=64,
        description="This many outliers in a row are a changed target. Fewer are spikes.",
    )
    on_change: Literal["restart", "report"] = Field(
        default="restart",
        description="When the target changes, `restart` the mean from the new frames, or only `report` it "
        "and average across the change. The paper's schedule always only reports.",
    )
    on_drift: Literal["hold", "report"] = Field(
        default="hold",
        description="When drift outweighs noise, `hold` the mean at its most accurate point, or only "
        "`report` it. The paper's schedule, and a run with forgetting, always only report.",
    )
