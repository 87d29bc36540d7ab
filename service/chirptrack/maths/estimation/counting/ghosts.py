"""Telling a second source from a ghost, which is the misfit of a first: its parent.

Amplitude ripple, a pulse's edges and channel mismatch leave a residual that grows with the source. It lies along the
source's ridge, or in its beam as a pair of sidebands, and no single new source explains it.
"""

import numpy as np
from msgspec.structs import replace

from chirptrack.maths.estimation.arrays import joined
from chirptrack.maths.estimation.components import Component, Components, strongest_first
from chirptrack.maths.estimation.fit import COARSE, Fit, PlanarBlock
from chirptrack.maths.estimation.kernels import ridges
from chirptrack.maths.model.manifold import ELEVATION, direction, place_towards

# Squared correlations below the first count as different waveforms or wavefronts, and above the second as the same.
ALIKE, SAME = 0.5, 0.98
# With fewer sensors than this, a direction has too few numbers behind it to rule out mismatch or multipath.
FEW_SENSORS = 4
# A weak copy of a waveform needs this many to vouch for its direction.
_MANY_SENSORS = 6
# Waveforms that are alike have first coefficients closer than this.
_ALIKE_RAD = 8.0
# No sideband of a modulated source has more than this share of its carrier's energy.
_SIDEBAND = 0.3
# The other sideband shows with at least this share of the first one's energy, and this many noise powers.
_MIRROR_SHARE, _MIRROR_ENERGY = 0.2, 4.0
# A true neighbour leaves at most this share of its own energy unexplained.
_LEFT_OVER = 0.1
# Channel mismatch of 2 dB and 20 degrees leaves this share of a source, spread over the directions of all sensors.
_MISMATCH = 0.4
# The sidebands of a source that drifts reach this many corridors out, but over no more than this share of the band.
_DRIFT_CORRIDORS, _DRIFT_BAND = 4, 1 / 12
# One source off the manifold is the simpler explanation, unless it leaves this many noise powers for each it saves.
_SIMPLER = 12.0
# The curvatures by which it may spread, in the array's radii: from afar to one aperture away.
_CURVATURES = np.linspace(0, 0.5, 65)
# Its fit starts at this elevation, since at zero a level array has no slope to follow.
_RAISED_RAD = 0.5


def suspected_parent(known: Components, found: Fit) -> int | None:
    """Which of the known sources one that was found in their residual could be a ghost of."""
    if not known:
        return None
    model, new, heard = found.model, found.components[0], found.block.samples
    likenesses = model.likenesses(new, known, heard)
    for index in strongest_first(known):
        parent, (ridge, waveform, wavefront) = known[index], likenesses[index]
        if wavefront > ALIKE:
            if ridge > ALIKE or (new.energy < _SIDEBAND * parent.energy and has_mirror(found, 0, parent)):
                return index
        elif ridge > ALIKE:
            # From another direction, mismatch keeps the waveform and is weak. Few sensors cannot show either well.
            signs = (new.energy > _MISMATCH / model.channels * parent.energy) + (waveform < ALIKE)
            if signs == 0 or model.channels + signs <= FEW_SENSORS:
                return index
        if parent.misfit is not None and new.energy < parent.misfit.drift_energy:
            bins = min(_DRIFT_CORRIDORS * model.corridor_bins, _DRIFT_BAND * model.snapshots)
            [(ridge, _, _)] = model.likenesses(new, (parent,), heard, bins)
            if ridge > ALIKE and (wavefront > ALIKE or model.channels < FEW_SENSORS):
                return index
    return None


def is_neighbour(before: Fit, after: Fit, parent: int) -> bool:
    """Whether the last source of after, a suspected ghost, explains the parent's misfit as only a source can."""
    channels, gain, levels = after.model.channels, before.cost - after.cost, after.levels[parent]
    new, old = after.components[-1], after.components[parent]
    cells = levels.own_bins * channels
    chance = levels.outer * cells**0.5
    left = max((levels.own - levels.outer) * cells - 2 * chance, 0)
    likeness = after.model.likeness(new, old)
    if likeness.waveform < ALIKE:
        if likeness.wavefront > ALIKE and new.energy < _SIDEBAND * old.energy and has_mirror(after, -1, old):
            return False
        # The fewer the sensors, the more of any misfit a second source can explain by chance.
        return left < _LEFT_OVER / 3 ** max(FEW_SENSORS - channels, 0) * gain and chance < _LEFT_OVER * gain
    # One waveform from two directions looks like channel mismatch, unless many sensors agree on it.
    strong = gain > _MISMATCH / channels * before.components[parent].energy
    enough = channels >= (FEW_SENSORS if strong else _MANY_SENSORS)
    return enough and likeness.wavefront < SAME and left + 2 * chance < _LEFT_OVER / 2 * gain


def has_mirror(fit: Fit, index: int, parent: Component) -> bool:
    """Whether the residual holds the sideband that a modulated parent would have opposite this source."""
    sideband = fit.components[index]
    mirror = Component.at(sideband.place, 2 * parent.waveform - sideband.waveform)
    energy = fit.block.of(fit.residual).fit((mirror,), steps=0).energies[0]
    return energy > max(_MIRROR_SHARE * sideband.energy, _MIRROR_ENERGY * fit.level)


def found_after(fit: Fit, ghost: int) -> list[int]:
    """The weaker sources on a ghost's ridge, which were found in what it left and go with it."""
    source, alike = fit.components[ghost], fit.model.likenesses(fit.components[ghost], fit.components)
    return [
        index for index, each in enumerate(fit.components) if each.energy < source.energy and alike[index][0] > ALIKE
    ]


def unproven_copy(fit: Fit) -> int | None:
    """A source that shares a stronger one's waveform, and whose direction this array cannot vouch for."""
    model = fit.model
    if ridges.likest_waveforms(fit.parameters, model.envelopes(fit.impaired), _ALIKE_RAD, model.snapshots) <= ALIKE:
        return None
    components = fit.components
    frequencies = [component.waveform.item(1) for component in components]
    for index in strongest_first(components)[:0:-1]:
        near = [i for i, each in enumerate(frequencies) if i != index and abs(each - frequencies[index]) < _ALIKE_RAD]
        alike = {i: each for i in near if (each := model.likeness(components[index], components[i])).waveform > ALIKE}
        if not alike:
            continue
        if model.channels < FEW_SENSORS or any(each.wavefront > SAME for each in alike.values()):
            return index
        if _are_one_near_or_raised(fit.with_misfit(), [index, *alike]):
            return index
        if copies := sum(each.waveform > SAME for each in alike.values()):
            # Enough wavefronts add up to any channel gains at all. True ones are few, and leave nothing over.
            levels = fit.with_misfit().levels[index]
            left = (levels.steady - 2 * levels.outer) * model.channels
            if copies >= max(2, (model.channels + 1) // 3) or left > _LEFT_OVER * components[index].energy:
                return index
    return None


def _are_one_near_or_raised(fit: Fit, indices: list[int]) -> bool:
    """Whether one source that is near the array, or off its plane, explains as much as these do."""
    model, group = fit.model.widened, [fit.components[index] for index in indices]
    start = place_towards(np.sum([each.energy * direction(each.place) for each in group], 0))
    if model.manifold.elevation and not fit.model.manifold.elevation:
        start[ELEVATION] = _RAISED_RAD
    strongest = max(group, key=lambda each: each.energy)
    start_as = replace(Component.at(start, strongest.waveform), envelope=strongest.envelope)
    one = PlanarBlock(model, fit.restored(*indices).samples, fit.block.budget).fit((start_as,), COARSE, 15)
    return one.cost - _spreading_gain(one) < fit.cost + _SIMPLER * (len(group) - 1) * fit.level


def _spreading_gain(fit: Fit) -> float:
    """What a lone source explains by being louder at the nearer sensors, as a spherical wave is."""
    model, source = fit.model, fit.components[0]
    response = model.shaped_response(source)
    gains = source.amplitude + (response.conj() * joined(fit.residual)).mean(1, dtype=complex)
    towards = direction(source.place)
    distances = np.linalg.norm(towards - _CURVATURES[:, None, None] * model.manifold.positions_m, axis=2)
    energies = np.abs((1 / distances) @ gains) ** 2 / (distances**-2).sum(1) * model.snapshots
    best = int(energies.argmax())
    if not 0 < best < len(energies) - 1:
        return float(energies[best] - energies[0])
    before, top, after = energies[best - 1 : best + 2].tolist()
    return top + (after - before) ** 2 / (8 * (2 * top - before - after) + 1e-300) - energies.item(0)
