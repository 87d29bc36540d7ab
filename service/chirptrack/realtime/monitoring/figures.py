"""The service's state at one instant, from which the status message, the metrics and the health checks all come."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

from chirptrack.realtime.conditioning.checks import Fault
from chirptrack.realtime.ingest.receiver import LinkState

HealthState = Literal["starting", "ok", "degraded", "no_data", "stopping"]
HEALTH_STATES: tuple[HealthState, ...] = get_args(HealthState)


@dataclass(slots=True)
class InputCounts:
    """Totals since the start. Always, `received == sum(snapshots.values()) + buffered`."""

    frames: int = 0
    bytes: int = 0
    received: int = 0
    missing: int = 0
    buffered: int = 0
    non_finite_blocks: int = 0
    unplaced_blocks: int = 0
    """Shed by ingest, for want of a free slot."""
    denied: int = 0
    rejected: dict[str, int] = field(default_factory=dict)
    """Frames by reason."""
    snapshots: dict[str, int] = field(default_factory=dict)
    """By outcome."""
    breaks: dict[str, int] = field(default_factory=dict)
    """By reason."""

    def __add__(self, other: "InputCounts") -> "InputCounts":
        total = InputCounts()
        for name in self.__slots__:
            ours, theirs = getattr(self, name), getattr(other, name)
            if isinstance(ours, dict):
                setattr(total, name, {key: ours.get(key, 0) + theirs.get(key, 0) for key in ours | theirs})
            else:
                setattr(total, name, ours + theirs)
        return total


class IngestReport(NamedTuple):
    counts: InputCounts
    link: LinkState = "absent"
    frame_s: float | None = None
    """When the last good frame arrived, on the monotonic clock."""
    rejection: str = ""
    """Why the last bad one was rejected."""
    calibration_suspect: dict[str, str] | None = None
    channels: list[dict[str, Any]] | None = None
    """None when there are no new figures."""
    warnings: tuple[str, ...] = ()
    """What is odd about the stream, for the status message and the log."""
    faults: tuple[Fault, ...] = ()
    """Of the latest samples."""


@dataclass(frozen=True, slots=True)
class Health:
    state: HealthState
    ready: bool
    reason: str


@dataclass(frozen=True, slots=True)
class Rates:
    """Over the last status interval."""

    blocks_per_s: float = 0.0
    latency_s: float | None = None
    real_time_factor: float | None = None


@dataclass(frozen=True, slots=True)
class Interference:
    """Means over the latest blocks."""

    level_db: float = 0.0
    blanked_fraction: float = 0.0
    interferers: int = 0
    complaint: str | None = None
    """A sentence, if the array is jammed."""
    cancellation_db: float | None = None
    """Of the direct signal, where a reference channel gives it."""


@dataclass(frozen=True, slots=True)
class Figures:
    """Always, `blocks_cut == sum(blocks.values()) + blocks_pending`."""

    uptime_s: float
    health: Health
    warnings: list[str]
    tuning: tuple[float, float] | None
    """The blocks' sample rate and carrier, in Hz."""
    input: InputCounts
    silence_s: float
    channels: list[dict[str, Any]]
    calibration_suspect: dict[str, str | None]
    """For every reason, a sentence if it holds."""
    calibration_age_s: float | None
    """None without a calibration file."""
    fit_quality: float
    interference: Interference
    blocks_cut: int
    blocks: dict[str, int]
    """By outcome."""
    blocks_pending: int
    refined_blocks: int
    hurried_blocks: int
    cut_short_blocks: int
    detections: int
    rates: Rates
    workers: int
    workers_configured: int
    worker_busy_s: float
    worker_restarts: dict[str, int]
    ingest_restarts: int
    tracks: dict[str, int]
    """By state."""
    zone_tracks: dict[str, int]
    """By zone."""
    tracks_started: int
    tracks_refused: int
    messages: dict[str, int]
    """By topic."""
    output_dropped: dict[str, int]
    """By output."""
    reloads: dict[str, int]
    """By outcome."""
    output_denied: int
    pids: dict[str, list[int]]
    """By kind of process."""

    def status_fields(self, time_ns: int) -> dict[str, Any]:
        """The body of a `status` message."""
        sample_rate_hz, carrier_hz = self.tuning or (None, None)
        return {
            "time_ns": time_ns,
            "uptime_s": self.uptime_s,
            "health": self.health.state,
            "ready": self.health.ready,
            "reason": self.health.reason,
            "warnings": self.warnings,
            "sample_rate_hz": sample_rate_hz,
            "carrier_hz": carrier_hz,
            "frames": self.input.frames,
            "rejected_frames": self.input.rejected,
            "snapshots": self.input.snapshots,
            "missing_snapshots": self.input.missing,
            "blocks": self.blocks,
            "blocks_pending": self.blocks_pending,
            "blocks_per_s": self.rates.blocks_per_s,
            "latency_s": self.rates.latency_s,
            "real_time_factor": self.rates.real_time_factor,
            "workers": self.workers,
            "tracks": self.tracks["confirmed"] + self.tracks["coasting"],
            "channels": self.channels,
            "calibration_suspect": [sentence for sentence in self.calibration_suspect.values() if sentence],
            "calibration_age_s": self.calibration_age_s,
            "jammed": self.interference.complaint is not None,
            "interference_db": self.interference.level_db,
            "blanked_fraction": self.interference.blanked_fraction,
            "interferers": self.interference.interferers,
            "cut_short_blocks": self.cut_short_blocks,
        }
