"""A range-Doppler map for people, of a dwell with a reference channel."""

import numpy as np

from chirptrack.maths.dwells.correlator import Samples
from chirptrack.maths.dwells.picture import doppler_picture
from chirptrack.maths.dwells.receptions import ReferenceChannel
from chirptrack.maths.dwells.residual import plan_clutter, plan_timing
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.waveform import MARGIN_LAGS
from chirptrack.maths.pictures import Picture


def cross_ambiguity(block: Samples, dwell: Dwell, sample_rate_hz: float, carrier_hz: float) -> Picture:
    """With the direct signal and the clutter cancelled. Its ranges are half the path's excess."""
    timing, step_m = plan_timing(dwell, sample_rate_hz, carrier_hz, False)[0], dwell.speed_m_s / 2 / sample_rate_hz
    reception, gates = (
        ReferenceChannel(dwell, timing, plan_clutter(dwell, timing)),
        round(dwell.range_m[1] / step_m) + 1,
    )
    if not reception.listen(block):
        return doppler_picture(np.zeros((1, dwell.sweeps, gates), np.complex64), step_m, dwell)
    ramps = block[:-1].reshape(dwell.receivers, dwell.sweeps, -1).swapaxes(0, 1)
    cube = reception.cleaned(lambda: np.array([ramps.real, ramps.imag], np.float32, order="C")).residual.cube
    profiles = reception.spectra.correlate(cube)[..., MARGIN_LAGS : MARGIN_LAGS + gates]
    return doppler_picture(profiles.swapaxes(0, 1), step_m, dwell)
