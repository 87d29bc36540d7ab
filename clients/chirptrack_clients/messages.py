"""The messages that the service publishes (docs/messages.md). Keys that a later release adds are ignored."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

VERSION = 1

Matrix = tuple[tuple[float, ...], ...]


class _Model(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Radar(_Model):
    """What an echo says of its target when the wave met it. Null where the waveform cannot measure a quantity."""

    range_m: float | None
    range_std_m: float | None
    radial_velocity_m_s: float | None
    """Positive away from the array."""
    radial_velocity_std_m_s: float | None
    radial_acceleration_m_s2: float | None
    radial_acceleration_std_m_s2: float | None
    radial_jerk_m_s3: float | None
    radial_jerk_std_m_s3: float | None


class Source(_Model):
    """One source in one block, at the block's time zero."""

    doa_deg: float
    """Clockwise from boresight."""
    doa_std_deg: float
    elevation_deg: float | None = None
    """Above the x-y plane; null where it is not estimated."""
    elevation_std_deg: float | None = None
    distance_m: float | None = None
    """From the wavefront's curvature; null where it is not estimated, or the source is too far to tell."""
    distance_std_m: float | None = None
    phase_coefficients: tuple[float, ...]
    """Entry k - 1 multiplies t**k, in rad/s**k, at baseband."""
    phase_std: tuple[float, ...]
    frequency_hz: float
    """Absolute."""
    chirp_rate_hz_per_s: float
    amplitude: float
    phase_rad: float
    snr_db: float
    """Per sensor and sample."""
    fit_quality: float
    """Share, 0 to 1, of the signal along this source's time-frequency track that the model explains."""
    covariance: Matrix
    """Of (doa_deg, *phase_coefficients)."""
    echo_of: int | None = None
    """Index of the source that it is a delayed copy of. Always null with a [waveform] section."""
    radar: Radar | None
    """Null without a [waveform] section."""


class Interferer(_Model):
    """An emitter with no polynomial phase, such as a noise jammer, a data signal or speech."""

    doa_deg: float
    """Clockwise from boresight."""
    doa_std_deg: float
    snr_db: float
    """Per sensor and sample."""
    elevation_deg: float | None = None
    """Above the x-y plane; null where it is not estimated."""
    elevation_std_deg: float | None = None


class Track(_Model):
    """One target, at the time zero of the latest block."""

    id: int
    """Never used again within a run."""
    state: Literal["tentative", "confirmed", "coasting"]
    existence: float
    """A rough chance, 0 to 1, that its target is there in this block."""
    doa_deg: float
    """Clockwise from boresight."""
    doa_std_deg: float
    doa_rate_deg_per_s: float
    elevation_deg: float | None = None
    """Above the x-y plane; null where it is not estimated."""
    elevation_std_deg: float | None = None
    distance_m: float | None = None
    """From the wavefront's curvature; null where it is not estimated, or the source is too far to tell."""
    distance_std_m: float | None = None
    frequency_hz: float
    """Absolute."""
    chirp_rate_hz_per_s: float
    phase_coefficients: tuple[float, ...]
    """Entry k - 1 multiplies t**k, in rad/s**k, at baseband."""
    doa_covariance: Matrix
    """Of (doa_deg, doa_rate_deg_per_s)."""
    phase_covariance: Matrix
    """Of phase_coefficients."""
    snr_db: float
    """Of its latest detection."""
    age_s: float
    """Since its first detection."""
    source: int | None
    """Index of its detection among this block's sources; null if it had none."""
    radar: Radar | None
    """Null without a [waveform] section."""
    sources: tuple[int, ...] | None = None
    """In a dwell: the indices of all the echoes of its object. This and the rest are null without a dwell."""
    x_m: float | None = None
    """Along boresight."""
    y_m: float | None = None
    """To the left."""
    vx_m_s: float | None = None
    vy_m_s: float | None = None
    xy_covariance: Matrix | None = None
    """Of (x_m, y_m)."""


class Dwell(_Model):
    """What a dwell can tell apart. One sweep measures no velocity."""

    duration_s: float
    range_resolution_m: float
    velocity_resolution_m_s: float | None
    unambiguous_velocity_m_s: float | None
    """A velocity within plus or minus this is certain. One beyond was unfolded, and could be twice this off."""


class Channel(_Model):
    """What one channel has carried lately."""

    channel: int
    power_dbfs: float | None
    clipped_fraction: float | None
    dc_dbfs: float | None
    coherence: float | None


class _Message(_Model):
    version: Literal[1]
    run_id: str
    """New each time the service starts."""
    sequence: int = Field(ge=0)
    """Counts from 0 on each topic, without gaps."""


class Detections(_Message):
    """One for each estimated block, in order, with or without sources."""

    type: Literal["detections"]
    sample_index: int
    """The input snapshot at the block's time zero."""
    time_ns: int | None
    """Of time zero, on the sender's clock; null if the sender gives none."""
    time_s: float
    """Of time zero, in seconds after input snapshot 0."""
    epoch: int
    """Changes when the sender restarts or retunes. Times compare only within an epoch."""
    sample_rate_hz: float
    """Of the block, after any decimation."""
    carrier_hz: float
    """What 0 Hz in the block stands for."""
    snapshots: int
    method: str
    refined: bool
    """Whether the Algorithm 1 pass ran."""
    noise_power: float
    """Per sensor and sample."""
    fit_quality: float
    """Share, 0 to 1, of the block's energy above the noise that the sources explain."""
    sources: tuple[Source, ...]
    """Strongest first."""
    interferers: tuple[Interferer, ...] = ()
    """Strongest first."""
    interference_db: float = 0.0
    """How far clicks, clutter, noisy channels and interferers together raise the power over the noise."""
    blanked_fraction: float = 0.0
    """Share, 0 to 1, of the snapshots that were left out as clicks."""
    cut_short: bool = False
    """Whether the search reached its limit of work, so that sources may be missing or poorly fitted."""
    dwell: Dwell | None = None
    """Null unless the block is a dwell."""


class Tracks(_Message):
    """All live tracks: after each detections message, and when silence changes them."""

    type: Literal["tracks"]
    sample_index: int
    """Of the latest block, as are the times."""
    time_ns: int | None
    time_s: float
    tracks: tuple[Track, ...]
    """Oldest first."""


class Status(_Message):
    """Every second, with or without input. Counts run from the start of the service."""

    type: Literal["status"]
    time_ns: int
    """On the service's own clock."""
    uptime_s: float
    health: Literal["starting", "ok", "degraded", "no_data", "stopping"]
    ready: bool
    """As /readyz."""
    reason: str
    """One sentence, for people."""
    warnings: tuple[str, ...]
    sample_rate_hz: float | None
    """Of the blocks."""
    carrier_hz: float | None
    frames: int
    rejected_frames: dict[str, int]
    """By reason."""
    snapshots: dict[str, int]
    """By outcome."""
    missing_snapshots: int
    blocks: dict[str, int]
    """By outcome."""
    blocks_pending: int
    blocks_per_s: float
    latency_s: float | None
    """Mean, over the last second, from a block's last sample to its publication."""
    real_time_factor: float | None
    """Worker time needed over worker time available; above 1, blocks are shed."""
    workers: int
    """Alive and warm."""
    tracks: int
    """Confirmed or coasting."""
    channels: tuple[Channel, ...]
    calibration_suspect: tuple[str, ...]
    """Reasons to doubt the calibration."""
    calibration_age_s: float | None = None
    """Since the calibration file was made; null without one."""
    jammed: bool = False
    """Whether interference is strong enough to hide targets."""
    interference_db: float = 0.0
    """As in detections. This and the next two are means over the last second's blocks."""
    blanked_fraction: float = 0.0
    interferers: int = 0
    cut_short_blocks: int = 0
    """Blocks whose search reached its limit of work."""


Message = Detections | Tracks | Status
MODELS: dict[str, type[Message]] = {"detections": Detections, "tracks": Tracks, "status": Status}
"""By topic."""
