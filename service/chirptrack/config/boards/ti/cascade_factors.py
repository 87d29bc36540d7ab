"""How TI's calibration of a cascade applies to a capture with other settings than its own."""

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.boards.antennas import CASCADE
from chirptrack.config.settings import Settings
from chirptrack.errors import InputError

_PADDING = 5  # of the FFT whose bins TI counts


def cascade_factors(
    settings: Settings, bins: NDArray, peaks: NDArray, rate_then_hz: float | None, slope_then_mhz_per_us: float | None
) -> NDArray[np.complex64]:
    """(receivers, the samples of one pattern), from the reflector's bin and value in each (transmitter, receiver)."""
    waveform, rate_hz, firing = settings.waveform, settings.input.sample_rate_hz, _transmitters(settings)
    assert waveform and waveform.bandwidth_hz and waveform.sweep_s and rate_hz
    samples, slope_mhz_per_us = round(waveform.sweep_s * rate_hz), 1e-12 * waveform.bandwidth_hz / waveform.sweep_s
    scale = (rate_then_hz or rate_hz) / rate_hz * slope_mhz_per_us / (slope_then_mhz_per_us or slope_mhz_per_us)
    bins, peaks = bins.real.astype(float)[firing], peaks[firing]
    with np.errstate(all="ignore"):
        turns = (bins - bins[0, 0])[..., None] * scale * np.arange(samples) / (_PADDING * samples)
        factors = ((peaks[0, 0] / peaks)[..., None] * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    if not (np.isfinite(factors).all() and factors.all()):
        raise InputError("the cascade's calibration has a channel that was not measured: calibrate again")
    # They are for the beats as TI has them, with I first.
    factors = factors if settings.conditioning.conjugate else factors.conj()
    return factors.swapaxes(0, 1).reshape(len(CASCADE.receivers), -1)


def _transmitters(settings: Settings) -> list[int]:
    """The number of each, from 0, by where it is."""
    dwell, places_m = settings.dwell, np.array([CASCADE.position_m(place) for place in CASCADE.transmitters])
    if dwell and dwell.transmit_phases_deg is None:
        distances_m = np.array([np.linalg.norm(places_m - (*each, 0.0)[:3], axis=1) for each in dwell.transmitters_m])
        if distances_m.min(1).max() < CASCADE.pitch_m / 4:
            return distances_m.argmin(1).tolist()
    raise InputError(
        "TI's calibration needs the cascade's transmitters to take turns, in the places that `chirptrack configure` "
        "gives them: use those, or leave the calibration out"
    )
