"""Telling a second source from the misfit of a first.

Amplitude ripple, a pulse's edges and channel mismatch leave a residual that grows with the source. It lies along the
source's track, or in its beam as a pair of sidebands, and no single new source explains it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chirptrack.estimation import levels
from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.block_model import BlockModel, Fit, planar

# Squared correlations below this count as different waveforms or directions.
_DISTINCT = 0.5
# A true neighbour leaves at most this share of its own energy unexplained.
_LEFT_OVER = 0.1
# Channel mismatch of 2 dB and 20 degrees leaves this share of a source, spread over the directions of all sensors.
_MISMATCH = 0.4
_MEDIAN_SNAPSHOTS = 9


def suspected_parent(model: BlockModel, data: Floats, known: Floats, energies: list[float], new: Fit) -> int | None:
    """Which of the known sources the new one, found in data, could be a ghost of."""
    source, energy = new.sources[0], new.energies()[0]
    kinship = model.kinship(data, source, known)
    for index in sorted(range(len(known)), key=lambda i: -energies[i]):
        on_track, same_waveform, same_direction = kinship[index]
        share = energy / max(energies[index], 1e-300)
        if same_direction > _DISTINCT:
            if on_track > 0.5 or (share < 0.3 and _has_mirror(model, new, 0, known[index])):
                return index
        elif on_track > 0.5:
            # Mismatch keeps the waveform, so a source that differs in both is real if the array can show it.
            strong = share > _MISMATCH / model.channels
            real = strong + (same_waveform < _DISTINCT) + (model.channels >= 3) + (model.channels >= 4)
            if real < (3 if not strong or model.channels >= 4 else 2):
                return index
    return None


def is_neighbour(model: BlockModel, before: Fit, after: Fit, parent: int) -> bool:
    """Whether the last source of after, suspected of being a ghost, explains the parent's misfit as only a source can."""
    gain, sources = before.cost - after.cost, after.sources
    corridors = model.corridors(after.residual, sources[parent])
    runs, everywhere, _ = levels.own_corridor(model, corridors)
    noise, cells = levels.outer_level(model, corridors, in_beam=False), runs * model.channels
    _, same_waveform, same_direction = model.kinship(after.residual, sources[-1], sources[parent][None])[0]
    left = max(everywhere - noise, 0) * cells
    if same_waveform < _DISTINCT:
        energies = after.energies()
        if (
            same_direction > _DISTINCT
            and energies[-1] < 0.3 * energies[parent]
            and _has_mirror(model, after, -1, sources[parent])
        ):
            return False
        return left + noise * cells**0.5 < _LEFT_OVER * gain
    # One waveform from two directions looks like channel mismatch, unless many sensors agree on it.
    enough = model.channels >= 6 or (
        model.channels >= 4 and gain > _MISMATCH / model.channels * before.energies()[parent]
    )
    return enough and same_direction < 0.98 and left + 2 * noise * cells**0.5 < _LEFT_OVER / 2 * gain


def _has_mirror(model: BlockModel, fit: Fit, index: int, parent: Floats) -> bool:
    """Whether the residual holds the other sideband that a modulated parent would have."""
    mirror = 2 * parent - fit.sources[index]
    mirror[0] = fit.sources[index, 0]
    energy = model.fit(fit.residual, mirror[None], steps=0).energies()[0]
    return energy > max(0.2 * fit.energies()[index], 4 * model.noise_level(fit))


def misfit_of(model: BlockModel, fit: Fit, index: int) -> Floats:
    """The part of the residual that a looser model of one source explains.

    That model has a gain for each sensor, an envelope that may jump, and a slow complex drift in each sensor.
    """
    response = model.response(fit.sources[index])
    amplitude = complex(*fit.amplitudes[index])
    signal = (fit.residual[0] + 1j * fit.residual[1]) * response.conj() + amplitude
    gains = signal.mean(1)
    envelope = (gains.conj() @ signal).real / (np.vdot(gains, gains).real + 1e-300)
    # A running median keeps a pulse's edges, and little of any other source in the beam.
    windows = sliding_window_view(np.pad(envelope, _MEDIAN_SNAPSHOTS // 2, "edge"), _MEDIAN_SNAPSHOTS)
    loose = np.outer(gains, np.partition(windows, _MEDIAN_SNAPSHOTS // 2)[:, _MEDIAN_SNAPSHOTS // 2])
    loose += (signal - loose) @ model.slow_basis @ model.slow_basis.T
    return planar((loose - amplitude) * response)
