"""Who stands, sits or crosses the beam: what changes in the still profile from dwell to dwell, as furniture does not.

A breath moves the chest by a good part of a wavelength. The profile is compared with two earlier ones, and a change
must show against both, since a place that someone has left differs from only one.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import ElementValues, Table, blank_sources
from chirptrack.maths.dwells.directions import Directions
from chirptrack.maths.dwells.report import write_directions
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import Floats
from chirptrack.tracking.objects.track import SLOW_M_S

Samples = NDArray[np.complex64]

# Long enough for a breath to show, and unlike enough that no steady motion brings the phase back for both.
_LAGS_S = 0.3, 0.7
# Profiles are kept no more often than this, which bounds their number.
_SPACING_S = 0.045
# A change stands this far over the noise of one channel, in its beam.
_THRESHOLD = 14.0
# A board drifts. A change must be this share of the gate's power, and this many times what the steadier gates show.
_LEAST_SHARE, _DRIFT_MARGIN = 1e-3, 10.0
# With this many gates that are this far over the noise, most are furniture, and so show the board's own drift.
_MIN_STRONG, _STRONG = 16, 100.0
_MAX_CHANGES = 24
# An echo that turns its phase changes by at most twice its amplitude, give or take its fading.
_PRESENT_SHARE = 0.25
# A breath changes an echo by at least this share of its amplitude.
_SLIGHT_SHARE = 0.25


class Changes(NamedTuple):
    echoes: Table
    """With no Doppler shift, strongest first."""
    measured: Samples
    """(echoes, channels), with a noise power of one."""
    is_slight: NDArray[np.bool_]
    """Whether most of what is there stayed as it was, as it does in a swaying tree or a passing shadow."""


class ChangeDetector:
    def __init__(self, dwell: Dwell, directions: Directions) -> None:
        self._dwell, self._directions, self._elements = dwell, directions, len(dwell.virtual_positions_m)
        self._past: deque[tuple[float, Samples]] = deque(maxlen=math.ceil(_LAGS_S[1] / _SPACING_S) + 1)

    def forget(self) -> None:
        self._past.clear()

    def changes(self, still: ElementValues, time_s: float) -> Changes | None:
        now = np.frombuffer(still.still, np.complex64).reshape(-1, self._elements)
        earlier = [
            min(self._past, key=lambda each: abs(time_s - lag_s - each[0]))[1] for lag_s in _LAGS_S if self._past
        ]
        if not self._past or time_s >= self._past[-1][0] + _SPACING_S:
            self._past.append((time_s, now))
        if not earlier:
            return None
        power = _power(now)
        is_strong = power > _STRONG * self._elements * still.noise_power
        differences = np.stack([now - _aligned(each, now, is_strong) for each in earlier])
        powers = _power(differences)
        change = powers.min(0)
        share = _LEAST_SHARE
        if np.count_nonzero(is_strong) >= _MIN_STRONG:
            share = max(share, _DRIFT_MARGIN * _quartile(change[is_strong] / power[is_strong]))
        noise = max(2 * still.noise_power, _quartile(change) / self._elements)
        floor = (self._elements + _THRESHOLD) * noise + min(share, 1.0) * power
        is_peak = (change[1:-1] > floor[1:-1]) & (change[1:-1] > change[:-2]) & (change[1:-1] >= change[2:])
        gates = 1 + np.flatnonzero(is_peak)
        ranges_m = still.nearest_m + still.gate_m * gates
        gates = gates[
            (ranges_m > max(self._dwell.range_m[0], self._dwell.leakage_m, 2 * self._dwell.range_cell_m))
            & (ranges_m < self._dwell.range_m[1])
        ]
        gates = gates[np.argsort(-change[gates])[:_MAX_CHANGES]]
        if not len(gates):
            return None
        below, peak, above = np.sqrt(change[gates + np.arange(-1, 2)[:, None]])
        ranges_m = still.nearest_m + still.gate_m * (gates + (above - below) / (4 * peak - 2 * (below + above)))
        return self._as_echoes(differences[powers[:, gates].argmin(0), gates], now[gates], ranges_m, noise)

    def _as_echoes(self, measured: Samples, now: Samples, ranges_m: Floats, noise: float) -> Changes | None:
        is_live = now.any(0)
        dwell, directions, response = self._dwell, self._directions, np.diag(is_live.astype(complex))
        levels, frequencies_hz = np.full((2, len(measured)), [[noise], [dwell.waveform.middle_hz]])
        beams = directions.beams(response)
        waves = directions.fit(measured.astype(complex), levels, frequencies_hz, response, beams)
        found = blank_sources(len(waves.echo))
        write_directions(found, waves, directions, beams)
        found["range_m"], found["range_std_m"] = ranges_m[waves.echo], dwell.range_cell_m / 2
        if dwell.sweeps > 1:
            found["radial_velocity_m_s"], found["radial_velocity_std_m_s"] = (
                0.0,
                min(dwell.velocity_cell_m_s, SLOW_M_S) / 2,
            )
        found["amplitude"] = np.abs(waves.amplitudes) / math.sqrt(2)
        found["margin_db"] = 10 * np.log10(waves.energies / noise / _THRESHOLD + 1e-30)
        found["snr_db"] = found["margin_db"] + 10 * math.log10(_THRESHOLD)
        # Whoever stood there for long and has just left differs from both, but is no longer in the beam.
        present = np.abs((waves.wavefronts.conj() * now[waves.echo]).sum(1)) / np.count_nonzero(is_live)
        is_kept = (found["margin_db"] > 0) & (present > _PRESENT_SHARE * np.abs(waves.amplitudes))
        rows = np.argsort(-found["amplitude"])
        rows = rows[(is_kept & directions.in_view(waves.places))[rows]]
        is_slight = np.abs(waves.amplitudes) < _SLIGHT_SHARE * present
        return (
            Changes(found[rows], measured[waves.echo[rows]] / math.sqrt(noise), is_slight[rows]) if len(rows) else None
        )


def _power(samples: Samples) -> NDArray[np.float32]:
    """Over the channels."""
    pairs = samples.view(np.float32)
    return np.einsum("...c,...c->...", pairs, pairs)


def _quartile(values: NDArray[np.float32]) -> float:
    return float(np.sort(values)[len(values) // 4])


def _aligned(earlier: Samples, now: Samples, is_strong: NDArray[np.bool_]) -> Samples:
    """Less the turn of phase that most of the strong gates share, which is the radar's own."""
    if np.count_nonzero(is_strong) < _MIN_STRONG:
        return earlier
    turns = np.exp(1j * np.angle((now[is_strong] * earlier[is_strong].conj()).sum(1)))
    mean = turns.sum()
    return earlier * np.exp(1j * (np.angle(mean) + np.sort(np.angle(turns * mean.conj()))[len(turns) // 2]))
