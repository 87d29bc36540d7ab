"""The section that describes the tracker (docs/configuration.md#tracking)."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from chirptrack.config.section import Section

MAX_CORNERS, MAX_ZONES, MAX_ZONE_NAME = 256, 64, 64

Corners = tuple[tuple[float, float], ...]


def _has_area(corners: Corners) -> Corners:
    offsets = [complex(*corner) - complex(*corners[0]) for corner in corners]
    if not any((one * max(offsets, key=abs).conjugate()).imag for one in offsets):
        raise ValueError("these corners enclose nothing: give three or more, each as [x, y], that are not in one line")
    return corners


Polygon = Annotated[Corners, Field(max_length=MAX_CORNERS), AfterValidator(_has_area)]
ZoneName = Annotated[str, Field(min_length=1, max_length=MAX_ZONE_NAME)]


class TrackingSettings(Section):
    """When tracks start and end. Blocks that overlap count as one."""

    confirm_hits: int = Field(2, ge=1, le=32)
    """A track is confirmed once it has been found this often in its first `confirm_blocks`."""
    confirm_blocks: int = Field(3, ge=1, le=32)
    """The blocks in which a new track must reach `confirm_hits`."""
    coast_blocks: int = Field(5, ge=0, le=100_000)
    """The misses in a row that a confirmed track survives."""
    pause_blocks: int = Field(16, ge=0, le=100_000)
    """The misses in a row that a track of pulses survives (docs/chirps.md#pulses). 0 treats pulses like any other
    signal."""
    timeout_s: float | None = Field(None, gt=0)
    """With no data, tracks coast after half of this time and end after all of it. By default `coast_blocks` + 1 blocks
    or hops, and at least 5 s. In a survey it is the pause that a track outlives, unless three times its emitter's
    longest pause is more."""
    max_tracks: int = Field(64, ge=1, le=1024)
    """Further sources start no track, and are counted."""
    follow_jumps: bool = True
    """Lets a track keep its id when a strong new waveform replaces its own on the same bearing."""
    track_echoes: bool = False
    """Gives tracks to sources with an `echo_of` too (docs/chirps.md#echoes)."""
    doa_noise_deg: float = Field(0.0, ge=0, le=90)
    """A known scatter of bearings, to add to their error bars. Tracks also learn it by themselves."""
    object_size_m: float | None = Field(None, gt=0)
    """In dwells, the length of the longest object. By default it is learned."""
    boundary_m: Polygon | None = None
    """In dwells, the corners `[[x, y], ...]` of the area in which tracks may start, up to 256."""
    zones_m: dict[ZoneName, Polygon] = Field({}, max_length=MAX_ZONES)
    """In dwells, up to 64 such areas by name. Each track lists those that it is in."""

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.confirm_hits > self.confirm_blocks:
            raise ValueError(
                f"confirm_hits = {self.confirm_hits} cannot be reached in confirm_blocks = {self.confirm_blocks}: "
                "lower the first or raise the second"
            )
        return self
