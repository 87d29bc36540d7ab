"""What every search shares. A new one is a subclass that finds promising waveforms in the beams."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from chirptrack.maths.estimation.arrays import Floats, joined, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Components
from chirptrack.maths.estimation.counting.detector import Candidate, Verdict
from chirptrack.maths.estimation.fit import COARSE, Fit, PlanarBlock, best
from chirptrack.maths.estimation.lobes import GratingLobes
from chirptrack.maths.estimation.noise.colour import flattened
from chirptrack.maths.estimation.searches.beamformer import MAX_LOBES, Beamformer
from chirptrack.maths.estimation.searches.threshold import Effort, threshold

# A second look gives noise a second chance. This many more noise powers make that a third of the first.
_SECOND_LOOK = 1.5
# A lobe in the field of view is preferred by this share of its energy, plus some noise powers.
_VIEW_ENERGY, _VIEW_NOISE = 0.05, 4.0


class Certainty(NamedTuple):
    """What puts a source beyond doubt, for some policy on their number. With no evidence asked, any source is."""

    least_evidence: float = 0.0
    most_likeness: float = 1.0
    """To another source."""


class Search(ABC):
    """Finds the strongest source in a fit's residual, which is whitened, so a search need know nothing of noise."""

    effort: Effort = "coherent"
    """Whose threshold it takes. That of the most exhaustive search is safe for any."""
    steps = 6
    """Gauss-Newton steps for a candidate."""
    work = 100.0
    """Of one search, in the units of a `Budget`."""

    def __init__(self, model: BlockModel, beamformer: Beamformer, false_alarm_rate: float) -> None:
        self.model, self.beamformer, self.grating_lobes = model, beamformer, GratingLobes(model)
        self.threshold = threshold(self.effort, model, beamformer, false_alarm_rate)
        """The evidence that noise alone gives it at that rate."""
        self._last: tuple[Fit, Candidate | None] | None = None

    @abstractmethod
    def waveforms(self) -> list[Floats]:
        """A few waveforms (7,) that may be the strongest source in `beamformer.samples()`, in noise of power 1."""

    def strongest(self, fit: Fit) -> Fit | None:
        """The strongest source in the beams, fitted alone to the residual."""
        rest = fit.block.of(fit.residual)
        fits = [self.aim(rest, self.beamformer.scan(waveform)) for waveform in self.waveforms()]
        return best(*fits) if fits else None

    def cancel(self, found: Fit) -> None:
        """Take what `strongest` has just found out of the beams, so that it comes to the next source."""
        self.beamformer.scan(found.components[0].waveform, remove=True)

    def take_sure(self, fit: Fit, limit: int, sure: Certainty) -> Fit:
        """A short cut, if it has one: the fit with those of the next sources that are beyond doubt, each cancelled."""
        return fit

    def has_missed_ridge(self) -> bool:
        """Whether the beam that `strongest` has just looked in holds a source, whatever came of the fit."""
        return False

    def find(self, fit: Fit, heard: Floats | None = None) -> Fit | None:
        """The strongest source in the residual. heard is a quieter version of that to look in."""
        self.listen(fit, heard)
        return self.strongest(fit)

    def propose(self, fit: Fit) -> Candidate | None:
        """The strongest source in the residual, judged. Where loud noise comes first, it looks again behind that.

        Asking twice of the same fit costs nothing.
        """
        if self._last is None or self._last[0] is not fit:
            self._last = fit, self._judged(fit)
        return self._last[1]

    def note_nothing_in(self, fit: Fit) -> None:
        """Spare `propose` a search that has just been made in another way."""
        self._last = fit, None

    def _judged(self, fit: Fit) -> Candidate | None:
        if (found := self.find(fit)) is None:
            return None
        candidate, noise = Candidate(found, self.threshold), fit.block.noise
        # Directional noise in a block that is not yet whitened is left to the next pass.
        if candidate.verdict in (Verdict.COLOURED, Verdict.DOUBTFUL) or (
            candidate.verdict is Verdict.DIRECTIONAL and noise.terms
        ):
            quieter = flattened(noise.mute(joined(fit.residual), wholly=True))
            if (found := self.find(fit, planar(quieter))) is not None:
                second = Candidate(found, self.threshold + _SECOND_LOOK)
                return second if second.verdict is Verdict.SOURCE else candidate
        return candidate

    def listen(self, fit: Fit, heard: Floats | None = None) -> None:
        """Hear a residual, and pay for the search."""
        fit.block.budget.spend(self.work)
        self.hear(fit.block.noise.mute_planar(fit.residual) if heard is None else heard, fit.level)

    def hear(self, samples: Floats, level: float) -> None:
        """Form the beams from planar samples, whose noise has this level."""
        self.beamformer.form(samples, level)

    def aim(self, rest: PlanarBlock, lobes: Components) -> Fit:
        """The best single source near one of the lobes of the last scan."""
        if len(lobes) == 1:
            return rest.fit(lobes, COARSE, self.steps)
        # Of grating lobes that fit about equally, the field of view says which is meant.
        fits, in_view = [rest.fit((lobe,), COARSE, self.steps) for lobe in lobes], self.model.is_in_view
        top = best(*fits)
        margin = _VIEW_ENERGY * top.components[0].energy + _VIEW_NOISE * top.level
        found = min(fits, key=lambda fit: fit.cost - margin * in_view(fit.components[0].place))
        # A full scan may have left out the true lobe.
        is_worthwhile = len(lobes) == MAX_LOBES and found.energies[0] > self.threshold * found.level
        return self.grating_lobes.likeliest(found) if is_worthwhile else found
