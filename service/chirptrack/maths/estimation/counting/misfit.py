"""The explanations of a suspected ghost, simplest first: an envelope, a true neighbour, or drifting channel gains."""

from itertools import combinations

import numpy as np
from msgspec.structs import replace

from chirptrack.maths.estimation import envelope, restarts
from chirptrack.maths.estimation.arrays import joined, planar
from chirptrack.maths.estimation.components import Component, Misfit, replacing, without
from chirptrack.maths.estimation.counting import ghosts
from chirptrack.maths.estimation.fit import COARSE, Fit
from chirptrack.maths.estimation.searches.search import Search

# An envelope explains a candidate if it leaves less than this share of it.
_LEFT_BY_ENVELOPE = 0.4
# A ghost with this share of its parent's energy is tried again at the end. Weaker misfit is too common to pay for that.
_STRONG_GHOST = 0.03


def as_envelope(fit: Fit, ghost: Component, parent: int | None) -> Fit | None:
    """The fit with an envelope that explains the ghost, for its parent or for any source in its beam."""
    for index, component in enumerate(fit.components):
        if index == parent or fit.model.likeness(ghost, component).wavefront > ghosts.ALIKE:
            shaped = envelope.shaped(fit, [index])
            if shaped is not fit:
                (left,) = fit.block.of(shaped.residual).fit((ghost,), COARSE, 2).components
                if left.energy < _LEFT_BY_ENVELOPE * ghost.energy:
                    return shaped
    return None


def as_neighbour_or_drift(fit: Fit, found: Fit, parent: int) -> Fit:
    """The fit with a suspected ghost as a source, or else with it taken out of the block as the parent's misfit."""
    if (misfit := fit.components[parent].misfit) is not None:
        misfit = replace(misfit, samples=misfit.samples + fit.residual - found.residual)
    else:
        after = fit.refit(fit.components + found.components, COARSE, 12)
        if ghosts.is_neighbour(fit, after, parent):
            return after.jointly()
        is_strong = fit.cost - after.cost > _STRONG_GHOST * fit.components[parent].energy
        fit = envelope.shaped(fit, [parent])  # the channels' gains multiply the envelope
        misfit = replace(_drift(fit, parent), as_pair=(after.components[parent], after.components[-1]) * is_strong)
    return fit.refit(replacing(fit.components, {parent: fit.components[parent].with_misfit(misfit)}))


def untangled(fit: Fit, parent: int, search: Search, room: int) -> Fit:
    """The fit with a source's misfit explained by one or two more sources, if it can be now that the rest are known.

    Two or three close sources look like one with misfit until they are untangled.
    """
    model, old = fit.model, fit.components[parent]
    if old.misfit is None or not old.misfit.as_pair or not fit.block.budget.allows_more():
        return fit
    # Faint sources in the parent's beam may be scraps of its misfit, and would tangle with the pair.
    others = tuple(
        each.with_misfit(None)
        for each in fit.components
        if each is not old
        and (each.energy > _STRONG_GHOST * old.energy or model.likeness(old, each).wavefront < ghosts.ALIKE)
    )
    before, (first, second) = fit.refit((*others, old.with_misfit(None)), COARSE), old.misfit.as_pair
    parent, after = len(others), fit.refit((*before.components[:-1], first.steady(), second), COARSE, 25)
    if model.channels >= ghosts.FEW_SENSORS:
        after = restarts.restarted(after, search)
    if not ghosts.is_neighbour(before, after, parent) and room > 1 and _may_be_three(after, parent):
        before, third = after, search.find(after)
        after = after.refit(after.components + (third.components if third else ()), COARSE, 25)
    return after.jointly() if ghosts.is_neighbour(before, after, parent) else fit


def merged(fit: Fit) -> Fit:
    """The fit with one pulse in place of each two sources that only beat so as to mimic it."""
    for one, other in combinations(range(fit.count), 2):
        first, second = fit.components[one], fit.components[other]
        likeness = fit.model.likeness(first, second)
        if likeness.wavefront > ghosts.SAME and likeness.ridge > ghosts.ALIKE:
            rest, middle = without(fit.components, one, other), Component((first.parameters + second.parameters) / 2)
            pulse = envelope.as_pulse(fit.refit((*rest, middle), steps=0), len(rest))
            if pulse.cost < fit.refit((*rest, first.with_misfit(None), second.with_misfit(None)), steps=0).cost:
                return merged(pulse)
    return fit


def _may_be_three(fit: Fit, parent: int) -> bool:
    """Whether the last source and its parent are unlike in waveform, and no carrier with a sideband."""
    unlike = fit.model.likeness(fit.components[-1], fit.components[parent]).waveform < ghosts.ALIKE
    return unlike and not ghosts.has_mirror(fit, -1, fit.components[parent])


def _drift(fit: Fit, index: int) -> Misfit:
    """The part of the residual that a slowly drifting gain in each sensor explains."""
    model, component = fit.model, fit.components[index]
    response, shape = model.response(component), model.envelope(component)
    residual = joined(fit.residual) * response.conj()
    steady = (residual * shape).mean(1, keepdims=True) * shape
    drift = envelope.slow_part(residual - steady, model.corridor_bins) * (shape > 0)
    return Misfit(planar((steady + drift) * response), float(np.sum(np.abs(drift) ** 2)), ())
