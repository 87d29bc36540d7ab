"""The dwell estimator."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.maths.detections import Detections, ElementValues, blank_sources
from chirptrack.maths.dwells import report
from chirptrack.maths.dwells.clipping import unclipped
from chirptrack.maths.dwells.directions import Directions
from chirptrack.maths.dwells.extraction import Plan, extract
from chirptrack.maths.dwells.interference import coloured_noise, live_receivers, whitened
from chirptrack.maths.dwells.joint_fit import FittedEcho
from chirptrack.maths.dwells.kernels import layout
from chirptrack.maths.dwells.kernels.echo import Complexes, Singles, Timing
from chirptrack.maths.dwells.kernels.sidelobes import Cells
from chirptrack.maths.dwells.options import DwellOptions
from chirptrack.maths.dwells.picture import still_profile
from chirptrack.maths.dwells.receptions import Reception, reception_of
from chirptrack.maths.dwells.residual import ClutterBases, Residual, plan_clutter, plan_timing
from chirptrack.maths.dwells.search import TRAINING_CELLS, MapSearch
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import Manifold

# How many peaks of noise alone each method puts to the exact test. More of them find fainter echoes.
_FALSE_CANDIDATES = {"low-cost": 2, "sequential": 8, "coherent": 48}
# Real floors have longer tails than that. A round still ends after so many, as the rest are fainter yet.
_SPARE_REJECTIONS = 12
# Cycles of the joint fit after each round: without refinement, and with it.
_CYCLES, _REFINED_CYCLES = 2, 12
# With fewer sweeps for each, the higher terms of a motion would fit anything, so they are left out.
# A sonar's pings are few, and so far apart that any acceleration shows.
_SWEEPS_PER_TERM, _PINGS_PER_TERM = 4, 2
# The RMS phase that one range or Doppler cell spans, and how far a fit can move from its start.
_CELL_RAD, _FIT_REACH_RAD = 2 * math.pi / math.sqrt(12), 2.0
# Of the most that an envelope can hold, this share may be finer ripple, or the neighbours' errors.
_LEFT_OF_ENVELOPE = 1 / 8


@dataclass(frozen=True, slots=True)
class _Setup:
    """For real samples, or for complex ones."""

    plan: Plan
    reception: Reception
    timing: Timing
    clutter: ClutterBases
    first_sample: int
    """Of each ramp, that the cube holds."""


class DwellEstimator:
    """Finds the range, motion and direction of each echo in a dwell, by maximum likelihood in Gaussian noise.

    The same dwell and settings always give the same result.
    """

    def __init__(self, dwell: Dwell, sample_rate_hz: float, carrier_hz: float, options: DwellOptions) -> None:
        self._dwell, self._sample_rate_hz, self._carrier_hz, self._options = dwell, sample_rate_hz, carrier_hz, options
        self._directions = self._directions_of(dwell.virtual_positions_m, dwell.channels)
        self._gains = np.array(options.gains or [1] * len(dwell.virtual_positions_m), complex)
        self._response = np.kron(dwell.codes, np.eye(dwell.receivers)) * self._gains
        self._beams = self._directions.beams(self._response)
        self._decoder = np.linalg.pinv(self._response) if dwell.parts_transmitters else None
        self._setups: dict[bool, _Setup] = {}

    def prepare(self) -> None:
        """Check the limits and load the kernels, so that the first dwell is as fast as any."""
        dwell, setup = self._dwell, self._setup(is_real=False)
        if dwell.waveform.is_sampled:
            self.estimate(setup.reception.rehearsal())
            return
        cube = np.empty((2, dwell.ramps, dwell.receivers, setup.timing.samples), np.float32)
        layout.to_cube(np.zeros(cube.shape[2:0:-1] + cube.shape[3:], np.complex64), 0, np.float32(1), cube)
        faint = np.full((1, dwell.sweeps), 1e-9, np.float32)
        # One loud echo in silence reaches every kernel but the clutter's, which a basis of its own reaches.
        residual = Residual(cube, setup.timing, setup.clutter._replace(along_sweeps=faint))
        ranges_m = np.clip(dwell.range_m, 0, setup.plan.search.ranges.reach_m)
        motion = np.array([ranges_m.mean(), 0.9 * dwell.unambiguous_velocity_m_s, 0, 0])
        residual.subtract(
            motion, self._beams.wavefronts[0], np.zeros((dwell.channels, 0), complex), self._beams.delays_s[0]
        )
        residual.precision = 1e-6
        extract(setup.plan, residual, self._beams, _CYCLES)

    def estimate(self, block: NDArray[np.complex64], allow_refine: bool = True) -> Detections:
        """`block` is (receivers, snapshots), with its ramps in the order sent. Real samples have no imaginary part."""
        options, (ramps, scale) = self._options, self._checked(block)
        if not scale:
            return Detections(blank_sources(0), 1, 0.0, options.method)
        setup, make_cube = self._opened(ramps, scale)
        if not (reception := setup.reception).listen(block):
            return Detections(blank_sources(0), 1, 0.0, options.method)
        plan, offset_m = reception.suited(setup.plan), reception.range_offset_m or options.range_offset_m
        # Removing clutter takes much of an echo that walks, and only the joint fit puts that back.
        may_refine = options.method != "low-cost" or (allow_refine and options.refine != "off") or plan.cells.walks
        cycles, response, beams = _REFINED_CYCLES if may_refine else _CYCLES, self._response, self._beams

        residual, kept, blanked_fraction, burst_power = reception.cleaned(make_cube)
        if not (live := live_receivers(residual)).all():
            response = response * np.tile(live, self._dwell.transmitters)
            beams = self._directions.beams(response)
        joint, last_map, cut_short = extract(plan, residual, beams, cycles)
        noise, interferers = coloured_noise(last_map, residual, live), []
        if noise is not None:
            response = np.kron(np.eye(self._dwell.slots), noise.whitener) @ response
            residual = reception.residual(whitened(make_cube(), noise.whitener), reception.timing, setup.clutter, kept)
            joint, last_map, cut_short = extract(plan, residual, self._directions.beams(response), cycles)
            noise, receivers = reception.foreign(noise), self._directions_of(np.array(self._dwell.receivers_m))
            interferers = report.interferers(
                noise, receivers, self._gains[: self._dwell.receivers], self._dwell.waveform.middle_hz
            )

        echoes, cells = report.echoes(plan, joint, self._directions, response, offset_m, scale)
        noise_power = float(np.median(last_map.levels))
        reception.complete(echoes, live, noise_power * scale**2)
        cells = cells[: options.max_sources * (noise is None and live.all())]
        elements = self._element_values(ramps, setup.timing.is_real, cells, live, noise_power * scale**2)
        loudness = (
            1
            + burst_power / noise_power
            + (0 if noise is None else (noise.loud_power - 1).sum() / self._dwell.receivers)
        )
        return Detections(
            sources=echoes[: options.max_sources],
            order=max(1, len(setup.plan.resolutions) - 1),
            noise_power=noise_power * scale**2,
            method=options.method,
            refined=options.method == "low-cost"
            and may_refine
            and (options.refine == "always" or joint.cycles > _CYCLES),
            fit_quality=float(np.average(echoes["fit_quality"], 0, echoes["amplitude"] ** 2)) if len(echoes) else 1.0,
            interferers=tuple(interferers),
            interference_db=10 * math.log10(loudness),
            blanked_fraction=blanked_fraction,
            cut_short=cut_short or len(echoes) > options.max_sources,
            elements=elements,
            direct_signal=reception.direct_signal,
        )

    def components(self, block: NDArray[np.complex64]) -> list[FittedEcho]:
        """The fits behind a dwell's echoes, with each channel's own gain, for calibration."""
        ramps, scale = self._checked(block)
        setup, make_cube = self._opened(ramps, scale or 1.0)
        if not setup.reception.listen(block):
            return []
        residual = setup.reception.cleaned(make_cube).residual
        joint = extract(setup.reception.suited(setup.plan), residual, self._beams, _REFINED_CYCLES).joint
        if self._dwell.waveform.is_sampled:  # the window lies along a linear sweep
            return joint.components
        return [replace(each, fit=joint.tapered(each.fit)) for each in joint.components]

    def _element_values(
        self, ramps: NDArray[np.complex64], is_real: bool, cells: Complexes, live: NDArray[np.bool_], noise_power: float
    ) -> ElementValues | None:
        """None if the pattern does not tell the transmitters apart, or the waveform has no still profile."""
        if self._decoder is None or self._dwell.waveform.is_sampled:
            return None
        decoder = self._decoder * np.tile(live, self._dwell.slots)
        tuning, noise_gain = (self._sample_rate_hz, self._carrier_hz), np.linalg.norm(decoder, axis=1)
        still, gate_m, noise_share = still_profile(ramps, self._dwell, tuning, is_real)
        values = cells @ decoder.T / noise_gain.mean(), still @ decoder.T
        noise_power *= noise_share * noise_gain.max() ** 2
        echoes, profile = (each.astype(np.complex64).tobytes() for each in values)
        return ElementValues(echoes, profile, -self._options.range_offset_m, gate_m, float(noise_power))

    def _opened(self, ramps: NDArray[np.complex64], scale: float) -> tuple[_Setup, Callable[[], Singles]]:
        is_complex = self._dwell.waveform.is_sampled or ramps[0, 0].imag.any() or ramps.imag.any()
        setup = self._setup(is_real=not is_complex)

        def make_cube() -> Singles:
            cube = np.empty((2, self._dwell.ramps, self._dwell.receivers, setup.timing.samples), np.float32)
            layout.to_cube(ramps, setup.first_sample, np.float32(1 / scale), cube)
            return cube

        return setup, make_cube

    def _directions_of(self, positions_m: np.ndarray, channels: int | None = None) -> Directions:
        dwell, has_height = self._dwell, bool(np.ptp(positions_m[:, 2]))
        elevation = has_height if self._options.elevation is None else self._options.elevation
        return Directions(
            Manifold(positions_m, dwell.speed_m_s, elevation, view_deg=dwell.view_deg).centred(),
            dwell.waveform.middle_hz,
            channels,
        )

    def _checked(self, block: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], float]:
        """As (receivers, ramps, samples) without clipping, and a power of two that keeps single precision safe."""
        dwell, has_reference = self._dwell, self._dwell.waveform.kind == "reference"
        if block.shape != (shape := (dwell.receivers + has_reference, dwell.snapshots(self._sample_rate_hz))):
            raise InputError(f"the dwell's shape is {block.shape}: give {shape}, which is (receivers, snapshots)")
        ramps = np.require(block[: dwell.receivers], np.complex64, ["C", "A", "W"])
        ramps = ramps.reshape(dwell.receivers, dwell.ramps, -1)
        ends = float(ramps.view(np.float32).min()), float(ramps.view(np.float32).max())
        if not (largest := max(ends[1], -ends[0])) < math.inf:
            raise InputError("the dwell holds NaN or infinite samples: check the datatype and the sender")
        if largest < 1e-30:
            return ramps, 0.0
        by_slot = ramps.reshape(dwell.receivers, dwell.sweeps, dwell.slots, -1)
        whole = ramps if has_reference else unclipped(by_slot, ends)  # which needs sweeps that are alike
        return whole.reshape(ramps.shape), 2.0 ** math.floor(math.log2(largest))

    def _setup(self, is_real: bool) -> _Setup:
        if is_real not in self._setups:
            dwell, options = self._dwell, self._options
            timing, first_sample = plan_timing(dwell, self._sample_rate_hz, self._carrier_hz, is_real)
            clutter = plan_clutter(dwell, timing)
            spare_sweeps = dwell.sweeps - len(clutter.along_sweeps)
            terms = dwell.sweeps // _PINGS_PER_TERM if dwell.walks else spare_sweeps // _SWEEPS_PER_TERM
            order = min(options.order, max(1, terms)) * dwell.has_velocity
            reception = reception_of(dwell, timing, clutter)
            # A bank of manoeuvres costs more than the tests do, and leaves faint echoes less to spare.
            false_candidates = _FALSE_CANDIDATES[options.method] * (reception.candidate_share if order == 1 else 1)
            search = MapSearch(dwell, timing, reception.spectra, order, false_candidates)
            resolutions = [search.ranges.cell_m, *(dwell.velocity_cell_m_s / dwell.duration_s**k for k in range(order))]
            plan = Plan(
                dwell=dwell,
                search=search,
                cells=_cells(dwell, timing, search.ranges.cell_m),
                resolutions=np.array(resolutions),
                threshold=self._threshold(search),
                # Clutter and echoes out of range are fitted too, and the strongest may be among the last found.
                max_echoes=2 * options.max_sources + 32,
                max_rejections=_SPARE_REJECTIONS + 3 * _FALSE_CANDIDATES[options.method],
                is_thorough=options.method != "low-cost" or options.refine == "always" or len(dwell.trials_m_s) > 1,
            )
            self._setups[is_real] = _Setup(plan, reception, timing, clutter, first_sample)
        return self._setups[is_real]

    def _threshold(self, search: MapSearch) -> float:
        """Noise passes a threshold T about exp(-T) times for each look, and a search over L radians of RMS phase takes
        1 + L sqrt(T / pi) looks. The noise power is itself measured, which lengthens the tail as in any CFAR."""
        dwell = self._dwell
        low_m, high_m = np.clip(dwell.range_m, 0, search.ranges.reach_m)
        if low_m >= high_m:
            raise InputError(
                f"dwell.range_m starts at {dwell.range_m[0]:g}, but the samples reach only "
                f"{search.ranges.reach_m:.4g} m: lower it, or check [waveform] and input.sample_rate_hz"
            )
        extents_rad = [(high_m - low_m) / search.ranges.cell_m * _CELL_RAD]
        extents_rad += [(dwell.sweeps - 1) * dwell.map_speed_m_s / dwell.unambiguous_velocity_m_s * _CELL_RAD]
        extents_rad += [max(extent_rad, _FIT_REACH_RAD) for extent_rad in search.bank_extents_rad]
        aliases, threshold = (
            min(2 * dwell.folds + 1, max(1.0, dwell.max_speed_m_s / dwell.unambiguous_velocity_m_s)),
            20.0,
        )
        for _ in range(8):
            looks = max(aliases, len(dwell.trials_m_s)) * self._directions.looks(threshold)
            looks *= math.prod(1 + extent_rad * math.sqrt(threshold / math.pi) for extent_rad in extents_rad)
            threshold = math.log(looks / self._options.false_alarm_rate)
        return TRAINING_CELLS * math.expm1(threshold / TRAINING_CELLS)


def _cells(dwell: Dwell, timing: Timing, range_cell_m: float) -> Cells:
    return Cells(
        range_m=range_cell_m,
        velocity_m_s=dwell.velocity_cell_m_s,
        duration_s=dwell.duration_s,
        coupling_s=dwell.coupling_s,
        min_speed_m_s=dwell.min_speed_m_s,
        ranges=timing.samples * (4 if timing.is_pulsed else 1),  # a pulse's sidelobes hardly wrap
        sweeps=dwell.sweeps,
        pulse=timing.is_pulsed * timing.sweep_s * dwell.speed_m_s / 2 / range_cell_m,
        edges=(2 / (timing.sweep_s * timing.sample_rate_hz)) ** 2,  # one sample amiss at each end
        walks=dwell.walks,
        envelope=_LEFT_OF_ENVELOPE * timing.envelope_share,
    )
