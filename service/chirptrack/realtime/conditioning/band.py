"""The band that blocks cover, for one tuning of the input."""

from dataclasses import dataclass

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.realtime.ingest.frame import FrameError

# Edges in units of the blocks' sample rate, from the centre. What lies between 0.5 and the stop edge folds into the
# outer 3 %, at least 18 dB down; moving the stop edge to 0.5 would cost that much more of the flat band.
PASS_EDGE, STOP_EDGE = 0.42, 0.53
# Where real input ends, its mirror image begins, so the filter must be steeper there. A share of the band's width.
_MIRROR_TRANSITION = 0.04


@dataclass(frozen=True, slots=True)
class Passband:
    """A filter's shape. Its middle is an offset from the input's 0 Hz, and its edges are offsets from its middle."""

    middle_hz: float
    pass_hz: float
    stop_hz: float


@dataclass(frozen=True, slots=True)
class Band:
    input_rate_hz: float
    input_carrier_hz: float
    is_complex: bool
    center_hz: float
    decimation: int
    conjugate: bool
    keeps_mirror: bool = False
    """Real samples go into blocks as they are, with their mirror image, for an estimator that models it."""

    @property
    def sample_rate_hz(self) -> float:
        return self.input_rate_hz / self.decimation

    @property
    def shift_hz(self) -> float:
        return self.center_hz - self.input_carrier_hz

    @property
    def passband(self) -> Passband | None:
        """On the samples as they arrive, before any conjugation. None if they need no filter."""
        if self.keeps_mirror or (self.is_complex and self.decimation == 1):
            return None
        rate_hz, shift_hz = self.sample_rate_hz, -self.shift_hz if self.conjugate else self.shift_hz
        low_hz, high_hz = shift_hz - STOP_EDGE * rate_hz, shift_hz + STOP_EDGE * rate_hz
        side_hz = (0, self.input_rate_hz / 2) if shift_hz > 0 else (-self.input_rate_hz / 2, 0)
        if self.is_complex or (side_hz[0] <= low_hz and high_hz <= side_hz[1]):
            return Passband(shift_hz, PASS_EDGE * rate_hz, STOP_EDGE * rate_hz)
        low_hz, high_hz = max(low_hz, side_hz[0]), min(high_hz, side_hz[1])
        width_hz = high_hz - low_hz
        return Passband(low_hz + width_hz / 2, (0.5 - _MIRROR_TRANSITION) * width_hz, width_hz / 2)

    @property
    def dc_hz(self) -> float | None:
        """Where the input's 0 Hz lies in a block; None if the filter stops it."""
        passband = self.passband
        if passband is not None and abs(passband.middle_hz) >= passband.stop_hz:
            return None
        return -self.shift_hz + self.sample_rate_hz * round(self.shift_hz / self.sample_rate_hz)


def choose_band(settings: Settings, rate_hz: float | None, carrier_hz: float | None, is_complex: bool) -> Band:
    """Raises FrameError if the input's tuning is unknown or does not cover the configured band."""
    if rate_hz is None:
        raise FrameError("tuning", "the input has not said its sample rate: set input.sample_rate_hz")
    dwell = settings.build_dwell()
    if carrier_hz is None and dwell is not None and dwell.waveform.dechirped:
        carrier_hz = dwell.waveform.middle_hz  # beats have no carrier of their own
    if carrier_hz is None and is_complex:
        raise FrameError(
            "tuning", "the input has not said what frequency 0 Hz in its samples stands for: set input.carrier_hz"
        )
    carrier_hz = carrier_hz or 0.0
    if dwell is not None and not is_complex and settings.downconvert is None:
        return Band(rate_hz, carrier_hz, False, carrier_hz, decimation=1, conjugate=False, keeps_mirror=True)
    center_hz = settings.downconvert.center_hz if settings.downconvert else None
    decimation = settings.downconvert.decimation if settings.downconvert else None
    if center_hz is None:
        center_hz = carrier_hz if is_complex else carrier_hz + rate_hz / 4
    offset_hz = abs(center_hz - carrier_hz)
    if offset_hz > rate_hz / 2 or (not is_complex and offset_hz in (0, rate_hz / 2)):
        low_hz = max(0.0, carrier_hz - rate_hz / 2) if is_complex else carrier_hz
        raise FrameError(
            "tuning",
            f"downconvert.center_hz = {center_hz:.10g} is not inside the input's band, {low_hz:.10g} to "
            f"{carrier_hz + rate_hz / 2:.10g} Hz: give an absolute frequency in it, or correct input.carrier_hz",
        )
    conjugate = settings.conditioning.conjugate and is_complex
    return Band(rate_hz, carrier_hz, is_complex, center_hz, decimation or (1 if is_complex else 2), conjugate)


def configured_band(settings: Settings) -> Band | None:
    """The band if the stream turns out as `[input]` describes it; None if only the stream can tell."""
    source, is_complex = settings.input, settings.input.datatype.startswith("c")
    try:
        return choose_band(settings, source.sample_rate_hz, source.carrier_hz, is_complex)
    except FrameError:
        if source.format == "raw":  # which will never say otherwise
            raise
        return None


def block_tuning(settings: Settings) -> tuple[float, float] | None:
    """The blocks' expected (sample_rate_hz, carrier_hz)."""
    band = configured_band(settings)
    return None if band is None else (band.sample_rate_hz, band.center_hz)


def block_snapshots(settings: Settings) -> int:
    """The length of the service's blocks. Raises InputError if that of a dwell cannot be known before the stream."""
    if (dwell := settings.build_dwell()) is None:
        return settings.window.snapshots
    if (tuning := block_tuning(settings)) is None:
        raise InputError("a dwell's size must be known at the start: set input.sample_rate_hz and input.carrier_hz")
    return dwell.snapshots(tuning[0])
