"""The section that describes the tracker (docs/tracking.md)."""

from typing import Self

from pydantic import Field, model_validator

from chirptrack.config.section import Section


class TrackingSettings(Section):
    """When tracks start and end. Blocks that overlap count as one."""

    confirm_hits: int = Field(2, ge=1, le=32)
    confirm_blocks: int = Field(3, ge=1, le=32)
    coast_blocks: int = Field(5, ge=0, le=100_000)
    pause_blocks: int = Field(16, ge=0, le=100_000)
    timeout_s: float | None = Field(None, gt=0)
    max_tracks: int = Field(64, ge=1, le=1024)
    follow_jumps: bool = True
    track_echoes: bool = False
    doa_noise_deg: float = Field(0.0, ge=0, le=90)
    object_size_m: float | None = Field(None, gt=0)
    """In dwells: the length of the longest object, whose echoes make one track."""

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.confirm_hits > self.confirm_blocks:
            raise ValueError(
                f"confirm_hits = {self.confirm_hits} cannot be reached in confirm_blocks = {self.confirm_blocks}: "
                "lower the first or raise the second"
            )
        return self
