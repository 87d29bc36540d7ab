"""Where blocks lie in the stream."""

import math
from fractions import Fraction
from typing import NamedTuple

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.maths.model.dwell import Dwell
from chirptrack.realtime.conditioning.band import Band

# A mixer that is this close to a whole number of turns from one pulse to the next shifts no velocity measurably.
_WHOLE_TURNS = 1e-6


class Grid(NamedTuple):
    """Block k starts at output ``(offset + k * step) // scale``."""

    offset: int
    step: int
    scale: int = 1


def window_grid(settings: Settings, band: Band, reach: int) -> Grid:
    """`reach` is the filters' run-in, in input snapshots."""
    snapshots, waveform = settings.window.snapshots, settings.waveform and settings.waveform.build()
    sweeps = waveform and waveform.block_grid(band.input_rate_hz, snapshots / band.sample_rate_hz)
    if not sweeps:
        # The first block of a stream that starts at 0 follows straight on the run-in.
        return Grid(-(-reach // band.decimation), settings.window.hop or snapshots)
    offset = Fraction(sweeps[0]) / band.decimation + Fraction(1, 2) - snapshots // 2
    step = Fraction(sweeps[1]) / band.decimation
    scale = math.lcm(offset.denominator, step.denominator)
    return Grid(int(offset * scale), int(step * scale), scale)


def dwell_grid(dwell: Dwell, band: Band, configured_rate_hz: float | None) -> Grid:
    """Raises InputError unless every ramp would look alike in the blocks, and the blocks be of the size configured."""
    waveform, rate_hz = dwell.waveform, band.sample_rate_hz
    if configured_rate_hz and dwell.snapshots(configured_rate_hz / band.decimation) != dwell.snapshots(rate_hz):
        raise InputError(
            f"the input has {band.input_rate_hz:.10g} samples a second, but the dwells are laid out for "
            f"input.sample_rate_hz = {configured_rate_hz:.10g}: make them agree"
        )
    if waveform.start_sample % band.decimation:
        raise InputError(
            f"waveform.start_sample = {waveform.start_sample:g}: for dwells give a whole multiple of {band.decimation}"
        )
    if abs((turns := band.shift_hz * waveform.interval_s) - round(turns)) > _WHOLE_TURNS:
        nearest_hz = band.input_carrier_hz + round(turns) / waveform.interval_s
        raise InputError(
            "mixing down to downconvert.center_hz would turn each pulse's phase, as a velocity does: set it to "
            f"{nearest_hz:.12g}, a whole number of pulse rates from input.carrier_hz"
        )
    return Grid(int(waveform.start_sample) // band.decimation, dwell.stride(rate_hz))
