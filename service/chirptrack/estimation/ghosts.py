"""Telling a second source from the misfit of a first.

Amplitude ripple, a pulse's edges and channel mismatch leave a residual that grows with the source. It lies along the
source's track, or in its beam as a pair of sidebands, and no single new source explains it.
"""

import numpy as np

from chirptrack.estimation import levels
from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.block_model import ENVELOPE, BlockModel, Fit, planar, source_at

# Squared correlations below this count as different waveforms or directions.
_DISTINCT = 0.5
_SAME_DIRECTION = _SAME_WAVEFORM = 0.98
# Waveforms that are alike have first coefficients closer than this.
_TWIN_RAD = 8.0
# With fewer sensors than this, a direction has too few numbers behind it to rule out mismatch or multipath.
FEW_SENSORS = 4
# No sideband of a modulated source has more than this share of its carrier's energy.
_SIDEBAND = 0.3
# A true neighbour leaves at most this share of its own energy unexplained.
_LEFT_OVER = 0.1
# Channel mismatch of 2 dB and 20 degrees leaves this share of a source, spread over the directions of all sensors.
_MISMATCH = 0.4


def suspected_parent(model: BlockModel, data: Floats, known: Floats, energies: list[float], new: Fit) -> int | None:
    """Which of the known sources the new one, found in data, could be a ghost of."""
    kinship, energy = model.kinship(data, new.sources[0], known), new.energies()[0]
    for index in sorted(range(len(known)), key=lambda i: -energies[i]):
        on_track, same_waveform, same_direction = kinship[index]
        share = energy / max(energies[index], 1e-300)
        if same_direction > _DISTINCT:
            if on_track > 0.5 or (share < _SIDEBAND and _has_mirror(model, new, 0, known[index])):
                return index
        elif on_track > 0.5:
            # From another direction, mismatch keeps the waveform and is weak. Few sensors cannot show either well.
            strong, unlike = share > _MISMATCH / model.channels, same_waveform < _DISTINCT
            if model.channels < (3 if strong and unlike else FEW_SENSORS) or not (strong or unlike):
                return index
    return None


def in_skirt(model: BlockModel, data: Floats, parent: Floats, drift: float, new: Fit) -> bool:
    """Whether the new source could be the tail, beyond the corridor, of a parent that drifts with this energy."""
    bins = min(4 * model.misfit_bins, model.snapshots / 12)
    on_track, _, same_direction = model.kinship(data, new.sources[0], parent[None], bins)[0]
    return on_track > 0.5 and new.energies()[0] < drift and (same_direction > _DISTINCT or model.channels < FEW_SENSORS)


def is_neighbour(model: BlockModel, before: Fit, after: Fit, parent: int) -> bool:
    """Whether the last source of after, a suspected ghost, explains the parent's misfit as only a source can."""
    gain, sources, energies = before.cost - after.cost, after.sources, after.energies()
    corridors = model.corridors(after.residual, sources[parent])
    runs, everywhere, _ = levels.own_corridor(model, corridors)
    noise, cells = levels.outer_level(model, corridors, in_beam=False), runs * model.channels
    chance = noise * cells**0.5
    left = max((everywhere - noise) * cells - 2 * chance, 0)
    _, same_waveform, same_direction = model.kinship(after.residual, sources[-1], sources[parent][None])[0]
    if same_waveform < _DISTINCT:
        sideband = same_direction > _DISTINCT and energies[-1] < _SIDEBAND * energies[parent]
        if sideband and _has_mirror(model, after, -1, sources[parent]):
            return False
        # The fewer the sensors, the more of any misfit a second source can explain by chance.
        return left < _LEFT_OVER / 3 ** max(FEW_SENSORS - model.channels, 0) * gain and chance < _LEFT_OVER * gain
    # One waveform from two directions looks like channel mismatch, unless many sensors agree on it.
    strong = gain > _MISMATCH / model.channels * before.energies()[parent]
    enough = model.channels >= (FEW_SENSORS if strong else 6)
    return enough and same_direction < _SAME_DIRECTION and left + 2 * chance < _LEFT_OVER / 2 * gain


def may_be_cluster(model: BlockModel, fit: Fit, parent: int) -> bool:
    """Whether the last source and its parent could be two of three: unlike in waveform, and not a pair of sidebands."""
    _, same_waveform, _ = model.kinship(fit.residual, fit.sources[-1], fit.sources[parent][None])[0]
    return same_waveform < _DISTINCT and not _has_mirror(model, fit, -1, fit.sources[parent])


def _has_mirror(model: BlockModel, fit: Fit, index: int, parent: Floats) -> bool:
    """Whether the residual holds the other sideband that a modulated parent would have."""
    mirror = source_at(fit.sources[index, 0], (2 * parent - fit.sources[index])[:ENVELOPE])
    energy = model.fit(fit.residual, mirror, steps=0).energies()[0]
    return energy > max(0.2 * fit.energies()[index], 4 * model.noise_level(fit))


def twin(model: BlockModel, fit: Fit) -> int | None:
    """A source that shares a stronger one's waveform, and whose direction this array cannot vouch for."""
    energies, rows = fit.energies(), fit.sources.tolist()
    for index in sorted(range(len(rows)), key=energies.__getitem__)[:-1]:
        near = [i for i, row in enumerate(rows) if i != index and abs(row[1] - rows[index][1]) < _TWIN_RAD]
        if not near:
            continue
        kinship = model.kinship(fit.residual, fit.sources[index], fit.sources[near])
        directions = [direction for _, waveform, direction in kinship if waveform > _DISTINCT]
        if directions and (max(directions) > _SAME_DIRECTION or model.channels < FEW_SENSORS):
            return index
        if copies := sum(waveform > _SAME_WAVEFORM for _, waveform, _ in kinship):
            # Enough wavefronts add up to any channel gains at all. True ones are few, and leave nothing over.
            corridors = model.corridors(fit.residual, fit.sources[index])
            noise = levels.outer_level(model, corridors, in_beam=False)
            left = (corridors[-1][1] - 2 * noise) * model.channels
            if copies >= max(2, (model.channels + 1) // 3) or left > _LEFT_OVER * energies[index]:
                return index
    return None


def misfit_of(model: BlockModel, fit: Fit, index: int) -> tuple[Floats, float]:
    """The part of the residual that a slowly drifting gain in each sensor explains, and the drift's own energy."""
    response, shape = model.response(fit.sources[index]), model.envelope(fit.sources[index])
    residual = (fit.residual[0] + 1j * fit.residual[1]) * response.conj()
    steady = (residual * shape).mean(1, keepdims=True) * shape
    residual -= steady
    spectrum = np.fft.fft(np.hstack([residual, residual[:, ::-1]]))  # mirrored, so that the ends do not ring
    spectrum[:, 2 * model.misfit_bins : 1 - 2 * model.misfit_bins] = 0
    drift = np.fft.ifft(spectrum)[:, : model.snapshots] * (shape > 0)
    return planar((steady + drift) * response), float(np.sum(np.abs(drift) ** 2))
