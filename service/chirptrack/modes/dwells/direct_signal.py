"""What a dwell's direct signal shows to be wrong with the timing, or with the reference."""

from collections.abc import Sequence

from chirptrack.maths.detections import DirectSignal
from chirptrack.maths.model.dwell import Dwell

# In range cells: a leakage that is farther from where it should be is late, and one that moves more is a target.
_LATE_CELLS, _STEADY_CELLS = 0.25, 0.1
# What is left of the direct signal may double the noise in its direction. With less cancelled, none was heard.
_CLEAN_DB, _CANCELLED_DB = 3.0, 0.1


def timing_warning(
    latest: Sequence[DirectSignal | None], dwell: Dwell, input_rate_hz: float, offset_m: float
) -> str | None:
    """`offset_m` is what a calibration takes off every range."""
    waveform, cell_s = dwell.waveform, 1 / abs(dwell.waveform.bandwidth_hz)
    delays_s = [each.delay_s - 2 * offset_m / dwell.speed_m_s for each in latest if each]
    if waveform.finds_start:
        return (
            None
            if delays_s
            else (
                "no leakage of the pulses stands out, so their start is unknown and no echo is reported: check the "
                "transmitter and [waveform], let more of each pulse reach the receivers, or give waveform.start_sample"
            )
        )
    is_steady = len(delays_s) == len(latest) and max(delays_s) - min(delays_s) < _STEADY_CELLS * cell_s
    if not is_steady or abs(delays_s[-1]) < _LATE_CELLS * cell_s:
        return None
    start, amiss_m = waveform.start_sample + delays_s[-1] * input_rate_hz, abs(delays_s[-1]) * dwell.speed_m_s / 2
    return (
        f"the strongest still signal starts at sample {start % (waveform.interval_s * input_rate_hz):.1f}, but "
        f"waveform.start_sample = {waveform.start_sample:g}; if it is the pulses' leakage, every range is "
        f'{amiss_m:,.{2 * (amiss_m < 100)}f} m off: set waveform.start_sample = "auto"'
    )


def reference_warning(latest: Sequence[DirectSignal | None], channel: int, sample_rate_hz: float) -> str | None:
    if (heard := latest[-1]) is None:
        return f"the reference, channel {channel}, or every sensor is silent: check it, and waveform.reference_channel"
    if (heard.cancellation_db or 0) < _CANCELLED_DB:
        return (
            f"the sensors hear next to nothing of what the reference, channel {channel}, does: check the transmitter, "
            "the tuning and waveform.reference_channel, and that the channels share a clock and start together"
        )
    if heard.delay_s * sample_rate_hz < -0.5:
        return (
            f"the sensors hear the transmitter {-heard.delay_s * sample_rate_hz:.1f} samples before the reference "
            "does, so every delay is that much short: match the cables, or set conditioning.delay_samples"
        )
    if (heard.leftover_db or 0) > _CLEAN_DB:
        return (
            f"the reference is not clean, so the direct signal leaves {heard.leftover_db:.0f} dB over the noise and "
            "hides targets near its bearing: check waveform.reference_channel, aim that antenna at the transmitter, "
            "and raise its gain short of clipping"
        )
    return None
