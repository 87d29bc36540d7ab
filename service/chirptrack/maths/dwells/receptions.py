"""What differs from one kind of waveform to another: its range compression, its echo's model and its direct signal.

The search, the subtraction, the directions and the report are the same for all.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import DirectSignal, Table
from chirptrack.maths.dwells.cancellation import CancelledResidual, ClutterFilter
from chirptrack.maths.dwells.correlator import Correlator, Samples
from chirptrack.maths.dwells.extraction import Plan
from chirptrack.maths.dwells.interference import Blanking, ColouredNoise, without_bursts
from chirptrack.maths.dwells.kernels.echo import Singles, Timing
from chirptrack.maths.dwells.kernels.replica import TAPS
from chirptrack.maths.dwells.leakage import LeakageFinder
from chirptrack.maths.dwells.matched_filter import MatchedFilter
from chirptrack.maths.dwells.profiles import Beats, Spectra
from chirptrack.maths.dwells.replica import ReplicaResidual, replica_of
from chirptrack.maths.dwells.residual import ClutterBases, Residual
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.pulse import middle_frequency, resolution

# Where the blocks follow the leakage, one that is farther than this many samples from it was cut amiss.
_MAX_LAG = 2.0
# A loud direction is the direct signal's own if they overlap by this much.
_SAME_DIRECTION = 0.5


class Reception:
    """For the beats of a linear sweep. Other waveforms override what differs."""

    spectra: Spectra
    candidate_share = 1.0
    """Of the peaks of noise that the method would put to the exact test."""

    def __init__(self, dwell: Dwell, timing: Timing, clutter: ClutterBases) -> None:
        self._dwell, self.timing, self._clutter = dwell, timing, clutter
        self.spectra = self._spectra()
        self.direct_signal: DirectSignal | None = None
        self.range_offset_m = 0.0
        """What the latest dwell's timing adds to every range."""

    def _spectra(self) -> Spectra:
        return Beats(self.timing)

    def listen(self, block: Samples) -> bool:
        """Learn what the next dwell says of its transmitter. Returns whether that is enough to measure echoes by."""
        return True

    def suited(self, plan: Plan) -> Plan:
        """To that transmitter."""
        return plan

    def residual(self, cube: Singles, timing: Timing, clutter: ClutterBases, kept: Singles | None = None) -> Residual:
        return Residual(cube, timing, clutter, kept)

    def cleaned(self, make_cube: Callable[[], Singles]) -> Blanking:
        return without_bursts(make_cube, self.timing, self._clutter, self.residual)

    def foreign(self, noise: ColouredNoise) -> ColouredNoise:
        """Less the loud directions that are the transmitter's own."""
        return noise

    def rehearsal(self) -> Samples:
        """A block that reaches every kernel of a waveform that is known by its samples."""
        dwell, timing, random = self._dwell, self.timing, np.random.default_rng(0)
        shape = dwell.receivers + (dwell.waveform.kind == "reference"), dwell.ramps * timing.samples
        block = random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        ramp_s = np.arange(timing.samples) / timing.sample_rate_hz
        sent = np.tile(dwell.waveform.pulse_at(ramp_s, timing.mixer_hz), dwell.ramps) if timing.is_pulsed else block[-1]
        range_m = np.clip(dwell.range_m, 0, dwell.reach_m(timing.sample_rate_hz, is_real=False)).mean()
        lag = round(2 * range_m / dwell.speed_m_s * timing.sample_rate_hz)
        turned = np.exp(1j * dwell.map_speed_m_s / dwell.unambiguous_velocity_m_s * 2 * np.arange(dwell.ramps))
        block[: dwell.receivers] += 100 * sent + np.roll(sent, lag) * turned.repeat(timing.samples)
        return block

    def complete(self, sources: Table, live: NDArray[np.bool_], noise_power: float) -> None:
        """Add what can be said once the echoes are out of the residual."""


class LinearPulses(Reception):
    def __init__(self, dwell: Dwell, timing: Timing, clutter: ClutterBases) -> None:
        super().__init__(dwell, timing, clutter)
        self._finder = LeakageFinder(dwell, timing.sample_rate_hz, timing.mixer_hz)

    def _spectra(self) -> Spectra:
        return MatchedFilter(self._dwell, self.timing)

    def listen(self, block: Samples) -> bool:
        self._leakage = leakage = self._finder.find(block)
        if not self._dwell.waveform.finds_start:
            return True
        self.range_offset_m = leakage.lag / self.timing.sample_rate_hz * self._dwell.speed_m_s / 2 if leakage else 0.0
        return leakage is not None and abs(leakage.lag) < _MAX_LAG

    def complete(self, sources: Table, live: NDArray[np.bool_], noise_power: float) -> None:
        self.direct_signal = None
        if self._leakage:
            lag, power = self._leakage
            self.direct_signal = DirectSignal(lag / self.timing.sample_rate_hz, 10 * math.log10(power / noise_power))


class RecordedPulses(LinearPulses):
    def __init__(self, dwell: Dwell, timing: Timing, clutter: ClutterBases) -> None:
        super().__init__(dwell, timing._replace(start_hz=dwell.waveform.middle_hz, slope_hz_per_s=0.0), clutter)
        assert dwell.waveform.pulse
        self._pulse = dwell.waveform.pulse
        self._replica = replica_of(self._pulse.received(timing.sample_rate_hz, timing.mixer_hz, TAPS), TAPS, 0)

    def suited(self, plan: Plan) -> Plan:
        return replace(plan, cells=plan.cells._replace(sidelobes=self._pulse.sidelobes, edges=0.0))

    def residual(self, cube: Singles, timing: Timing, clutter: ClutterBases, kept: Singles | None = None) -> Residual:
        return ReplicaResidual(self._replica, cube, timing, clutter, kept)


class ReferenceChannel(Reception):
    """The block's last row is the reference."""

    spectra: Correlator
    candidate_share = 0.25  # each test reads a long dwell again

    def _spectra(self) -> Spectra:
        return Correlator(self._dwell, self.timing)

    def listen(self, block: Samples) -> bool:
        reference, rate_hz = block[-1] - block[-1].mean(), self.timing.sample_rate_hz  # a DC offset is not sent
        power = np.vdot(reference, reference).real / len(reference)
        if not 1e-30 < power < math.inf:
            return False
        reference *= 1 / math.sqrt(power)
        self.spectra.listen(reference)
        own, spectrum = self.spectra.own_correlation(), self.spectra.power_spectrum()
        if not (own[:, 0].real.sum() > 0 and spectrum.any()):
            return False
        self._filter = ClutterFilter(self.spectra, own, self._dwell, rate_hz)
        self._replica, self._resolution = replica_of(reference, 0, self.timing.samples), resolution(spectrum)
        middle_hz = self.timing.mixer_hz + rate_hz * middle_frequency(spectrum)
        self.timing = self.timing._replace(start_hz=middle_hz, slope_hz_per_s=0.0)
        return True

    def suited(self, plan: Plan) -> Plan:
        lags, sidelobes = self._resolution
        cell_m = lags / self.timing.sample_rate_hz * self._dwell.speed_m_s / 2
        cells = plan.cells._replace(range_m=cell_m, ranges=4 * self.spectra.taps, sidelobes=sidelobes, edges=0.0)
        cells = cells._replace(likeness=self._filter.widened(len(self._clutter.along_sweeps)))
        return replace(plan, cells=cells, resolutions=np.r_[cell_m, plan.resolutions[1:]])

    def residual(self, cube: Singles, timing: Timing, clutter: ClutterBases, kept: Singles | None = None) -> Residual:
        return CancelledResidual(self._filter, self._replica, cube, timing, clutter)

    def cleaned(self, make_cube: Callable[[], Singles]) -> Blanking:
        self._cancelled = CancelledResidual(self._filter, self._replica, make_cube(), self.timing, self._clutter)
        return Blanking(self._cancelled, None)

    def foreign(self, noise: ColouredNoise) -> ColouredNoise:
        is_foreign = np.abs(noise.loud.conj() @ self._cancelled.direct_wavefront) ** 2 < _SAME_DIRECTION
        return noise._replace(loud=noise.loud[is_foreign], loud_power=noise.loud_power[is_foreign])

    def complete(self, sources: Table, live: NDArray[np.bool_], noise_power: float) -> None:
        self.direct_signal = self._cancelled.direct_signal(live)
        del self._cancelled  # its cube is large
        motions = np.outer(sources["radial_velocity_m_s"], [0, 1, 0, 0])
        sources["velocity_ambiguous"] = [len(self._filter.aliases(motion)) > 0 for motion in motions]


def reception_of(dwell: Dwell, timing: Timing, clutter: ClutterBases) -> Reception:
    linear = Reception if dwell.waveform.dechirped else LinearPulses
    kinds: dict[str, type[Reception]] = {"recorded": RecordedPulses, "reference": ReferenceChannel}
    return kinds.get(dwell.waveform.kind, linear)(dwell, timing, clutter)
