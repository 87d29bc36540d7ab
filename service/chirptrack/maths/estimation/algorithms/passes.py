"""Sources and noise in turn: each pass of a method is followed by a look at what else its residual holds.

A clean block takes one pass. Starting from white noise keeps strong sources from passing for interference.
"""

from collections.abc import Callable

from chirptrack.maths.estimation import envelope
from chirptrack.maths.estimation.components import without
from chirptrack.maths.estimation.counting.detector import Candidate, Verdict
from chirptrack.maths.estimation.fit import Fit, PlanarBlock
from chirptrack.maths.estimation.noise.model import Noise, is_plain
from chirptrack.maths.estimation.noise.spike import Spike
from chirptrack.maths.estimation.searches.search import Search

# White noise first. Each later pass knows of one more thing: a spike, clicks, noisy channels or jammers.
MAX_PASSES = 5
# A source whose gains drift by this share of its energy has echoes, and up to this many times its energy may be more.
_MULTIPATH, _REVERBERATION = 0.1, 5.0


def explain(block: PlanarBlock, method: Callable[[Fit], Fit], search: Search, spike: Spike | None) -> tuple[Fit, float]:
    """Run a method until its residual is white noise, or nothing more can be learned from it.

    Also returns the energy of sources that are left in the residual, because the count was met or the work ran out.
    """
    if spike is not None and spike.is_in(block):
        block, spike = block.under(block.noise.without_tone(spike.tone)), None
    fit = method(block.fit())
    for _ in range(MAX_PASSES - 1):
        plain = is_plain(fit.residual)
        if spike is not None and spike.was_hidden(fit, plain):
            fit, spike = method(block.under(fit.block.noise.without_tone(spike.tone)).fit()), None
            continue
        if plain and not fit.block.noise.may_hide_in_plain:
            break
        sure = search.grating_lobes.likeliest(_surest(fit, search.threshold))
        if (noise := _more_noise(sure)) is None:
            break
        # What is loud may be one more source. A pass that ended with none has already ruled that out.
        another = search.propose(sure) if sure.count or block.budget.cut_short else None
        if another is not None and another.verdict is Verdict.SOURCE:
            loud_energy = max(noise.excess_energy, another.component.energy)
            return fit, max(loud_energy - max(sure.cost - fit.cost, 0), 0)
        fit = method(block.under(noise).fit(sure.components))
    return fit, 0.0


def _surest(fit: Fit, threshold: float) -> Fit:
    """Without what a known count fitted to interference, and with envelopes, or a pulse would pass for clicks."""
    doubted = [i for i in range(fit.count) if Candidate(fit, threshold, i).verdict is not Verdict.SOURCE]
    if doubted:
        return _surest(fit.refit(without(fit.components, *doubted)), threshold)
    return envelope.shaped(fit, range(fit.count))


def _more_noise(fit: Fit) -> Noise | None:
    """The fit's noise model with one more thing that its residual shows, if it shows any."""
    block, before = fit.block, fit.block.noise
    if fit.cost < _REVERBERATION * _multipath_energy(fit):
        return None
    # Clicks come first, but only once: speech has more of them after every blanking.
    blanked = before.without_clicks(block.whitened, fit.residual)
    if blanked is before or before.blanked_share:
        after = before.renewed(fit.model, block.samples, fit.components, one_more=True)
        if {*map(type, after.terms)} - {*map(type, before.terms)}:
            return after
    if blanked is before:
        return None
    return blanked.renewed(fit.model, block.samples, fit.components) if blanked.terms else blanked


def _multipath_energy(fit: Fit) -> float:
    total = 0.0
    for index, component in enumerate(fit.components):
        levels = fit.levels[index]
        drift = (
            component.misfit.drift_energy
            if component.misfit
            else levels.misfit_energy - levels.steady * fit.model.channels
        )
        total += component.energy + drift if drift > _MULTIPATH * component.energy else 0.0
    return total
