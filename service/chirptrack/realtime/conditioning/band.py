"""Choosing the band that blocks cover."""

from chirptrack.config import Settings
from chirptrack.maths.model.band import Band
from chirptrack.modes import mode_of
from chirptrack.realtime.ingest.frame import FrameError


def choose_band(settings: Settings, rate_hz: float | None, carrier_hz: float | None, is_complex: bool) -> Band:
    """Raises FrameError if the input's tuning is unknown or does not cover the configured band."""
    if rate_hz is None:
        raise FrameError("tuning", "the input has not said its sample rate: set input.sample_rate_hz")
    framing = mode_of(settings).framing
    carrier_hz = framing.carrier_hz if carrier_hz is None else carrier_hz
    if carrier_hz is None and is_complex:
        raise FrameError(
            "tuning", "the input has not said what frequency 0 Hz in its samples stands for: set input.carrier_hz"
        )
    carrier_hz = carrier_hz or 0.0
    if framing.keeps_mirror and not is_complex:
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


def block_shape(settings: Settings) -> tuple[int, int]:
    """(rows, snapshots). Raises InputError as `block_snapshots` does."""
    return len(mode_of(settings).framing.block_channels), block_snapshots(settings)


def block_snapshots(settings: Settings) -> int:
    """The length of the service's blocks. Raises InputError if that cannot be known before the stream."""
    tuning = block_tuning(settings)
    return mode_of(settings).framing.snapshots(tuning[0] if tuning else None)
