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
    """Positive away from the array. For an echo of a transmitter elsewhere, half the rate at which its path grows."""
    radial_velocity_std_m_s: float | None
    radial_acceleration_m_s2: float | None
    radial_acceleration_std_m_s2: float | None
    radial_jerk_m_s3: float | None
    radial_jerk_std_m_s3: float | None
    velocity_ambiguous: bool = False
    """In a dwell: whether another fold of the velocity, within the speed limit, could be the true one."""
    ground_velocity_m_s: float | None = None
    """In a dwell: the radial velocity with the radar's own motion taken out."""
    delay_s: float | None = None
    """In a dwell: how long after the direct path the echo came."""
    delay_std_s: float | None = None
    doppler_hz: float | None = None
    """In a dwell: positive while the echo's path shortens."""
    doppler_std_hz: float | None = None


class Source(_Model):
    """One source in one block, at the block's time zero."""

    doa_deg: float | None
    """Clockwise from boresight. Null only for a radar with one receiver and one transmitter."""
    doa_std_deg: float | None
    doa_ambiguous: bool = False
    """Whether a grating lobe in the field of view fits as well. doa_std_deg then spans the lobes."""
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
    """RMS over the whole block. While it is on, a pulse has this over the square root of its duty."""
    phase_rad: float
    snr_db: float
    """Per sensor and sample, averaged over the whole block."""
    duty: float = 1.0
    """Share, 0 to 1, of the block that it fills: below 1 for a pulse or a fading source."""
    fit_quality: float
    """Its duty, times the share of the signal along its time-frequency track that the model explains."""
    covariance: Matrix
    """Of (doa_deg, *phase_coefficients)."""
    echo_of: int | None = None
    """Index of the source that it is a delayed copy of. Always null with a [waveform] section."""
    radar: Radar | None
    """Null without a [waveform] section."""
    x_m: float | None = None
    """In the platform's axes, ahead. This and the next two are null without a dwell."""
    y_m: float | None = None
    """To the left."""
    z_m: float | None = None
    """Up; null where elevation is not estimated."""
    start_s: float | None = None
    """On the clock of time_s. This and the next two are null without a [survey] section."""
    duration_s: float | None = None
    bandwidth_hz: float | None = None
    """The band that holds 99 % of its power. frequency_hz is then the middle of that band."""
    true_bearing_deg: float | None = None
    """Clockwise from true north, from 0 to 360; null where the heading is not known."""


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
    true_bearing_deg: float | None = None
    """Clockwise from true north, from 0 to 360; null where the heading is not known."""


class Track(_Model):
    """One target, at the time zero of the latest block."""

    id: int
    """Never used again within a run."""
    state: Literal["tentative", "confirmed", "coasting"]
    existence: float
    """A rough chance, 0 to 1, that its target is there in this block."""
    doa_deg: float | None
    """Clockwise from boresight. Null only for a radar with one receiver and one transmitter."""
    doa_std_deg: float | None
    doa_rate_deg_per_s: float | None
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
    doa_covariance: Matrix | None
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
    """In the platform's axes, ahead."""
    y_m: float | None = None
    """To the left."""
    vx_m_s: float | None = None
    """Over the ground."""
    vy_m_s: float | None = None
    xy_covariance: Matrix | None = None
    """Of (x_m, y_m)."""
    z_m: float | None = None
    """Up; null where elevation is not estimated."""
    length_m: float | None = None
    """Of the box that its echoes fill, along the way it moves."""
    width_m: float | None = None
    zones: tuple[str, ...] | None = None
    """The names of those that its centre is in."""
    has_moved: bool | None = None
    """Whether it has walked, driven or breathed, unlike furniture."""
    bandwidth_hz: float | None = None
    """Null without a [survey] section."""
    interval_s: float | None = None
    """In a survey: between its bursts, where they are regular."""
    true_bearing_deg: float | None = None
    """Clockwise from true north, from 0 to 360; null where the heading is not known."""


class Dwell(_Model):
    """What a dwell can tell apart. One sweep measures no velocity."""

    duration_s: float
    range_resolution_m: float
    velocity_resolution_m_s: float | None
    unambiguous_velocity_m_s: float | None
    """A velocity within plus or minus this is certain. One beyond was unfolded, and could be twice this off."""


class DirectSignal(_Model):
    """A radar's transmitter, as the sensors hear it by way of no target: the strongest still signal."""

    delay_s: float
    """After the reference, or after the start of a pulse."""
    snr_db: float
    """Per sensor and sample."""
    cancellation_db: float | None = None
    """How far taking it and the clutter out lowered the sensors' power. This and the next need a reference channel."""
    leftover_db: float | None = None
    """How far what is left raises the noise in its own direction: 0 with a clean reference. Null with one sensor."""


class Platform(_Model):
    """What carries the array."""

    vx_m_s: float | None = None
    """Over the ground, in the platform's axes. Null unless it moves, and until enough still echoes were seen."""
    vy_m_s: float | None = None
    vx_std_m_s: float | None = None
    vy_std_m_s: float | None = None
    name: str | None = None
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """Of the origin of the platform's axes, on WGS 84."""
    longitude_deg: float | None = None
    position_std_m: float | None = None
    """East and north alike."""
    heading_deg: float | None = None
    """The true bearing of the platform's x axis, which is boresight unless the array is mounted at an angle."""
    heading_std_deg: float | None = None
    """What every true bearing may be off by, beyond its doa_std_deg."""
    position_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Of the array, in the platform's axes."""
    stale: bool = False
    """Whether gpsd has stopped giving positions. The last one is then repeated."""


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
    direct_signal: DirectSignal | None = None
    """Null unless the dwell has a reference channel, or pulses whose leakage stands out."""
    platform: Platform | None = None
    """Null unless there is something to say of it."""


class Tracks(_Message):
    """All live tracks: after each detections message, and when silence changes them."""

    type: Literal["tracks"]
    sample_index: int
    """Of the latest block, as are the times."""
    time_ns: int | None
    time_s: float
    tracks: tuple[Track, ...]
    """Oldest first."""
    platform: Platform | None = None
    """As in detections."""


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
    platform: Platform | None = None
    """Where the array is now."""


class Fix(_Model):
    """Where one emitter or object is."""

    id: int
    """Never used again within a run."""
    latitude_deg: float
    longitude_deg: float
    covariance_m2: Matrix
    """Of (east, north)."""
    frequency_hz: float | None
    """Null for an object that radars see."""
    stations: tuple[str, ...]
    """The names of those that it rests on."""


class Bearing(_Model):
    """One of a station's confirmed tracks."""

    track: int
    true_bearing_deg: float
    std_deg: float
    """With the heading's error."""
    frequency_hz: float | None
    fix: int | None
    """The id of the fix that it is part of."""


class Station(_Model):
    """One input of `chirptrack fuse`."""

    name: str
    state: Literal["ok", "silent", "unplaced", "stale"]
    """Only one that is ok has bearings. One that is unplaced lacks a position or a heading, or is too far away."""
    latitude_deg: float | None
    longitude_deg: float | None
    bearings: tuple[Bearing, ...]


class Fixes(_Message):
    """From `chirptrack fuse`: four times a second, and once a second while every station is silent."""

    type: Literal["fixes"]
    time_ns: int | None
    """When the fixes hold; null for files that have no time_ns."""
    time_s: float
    """The same, in seconds after the first message."""
    fixes: tuple[Fix, ...]
    """Those that are confirmed, oldest first."""
    stations: tuple[Station, ...]


Message = Detections | Tracks | Status | Fixes
MODELS: dict[str, type[Message]] = {"detections": Detections, "tracks": Tracks, "status": Status, "fixes": Fixes}
"""By topic."""
