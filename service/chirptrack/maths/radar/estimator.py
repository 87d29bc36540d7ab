"""The dwell estimator."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import Manifold
from chirptrack.maths.radar import report
from chirptrack.maths.radar.directions import Directions
from chirptrack.maths.radar.extraction import Plan, extract
from chirptrack.maths.radar.interference import coloured_noise, live_receivers, whitened, without_bursts
from chirptrack.maths.radar.joint_fit import Component
from chirptrack.maths.radar.kernels import layout
from chirptrack.maths.radar.kernels.echo import Singles, Timing
from chirptrack.maths.radar.kernels.sidelobes import Cells
from chirptrack.maths.radar.options import DwellOptions
from chirptrack.maths.radar.residual import Residual, clutter_basis, plan_timing
from chirptrack.maths.radar.result import DwellEstimate
from chirptrack.maths.radar.search import TRAINING_CELLS, Search

# How many peaks of noise alone each method puts to the exact test. More of them find fainter echoes.
_FALSE_CANDIDATES = {"low-cost": 2, "sequential": 8, "coherent": 48}
# Real floors have longer tails than that. A round still ends after so many, as the rest are fainter yet.
_SPARE_REJECTIONS = 12
# Cycles of the joint fit after each round: without refinement, and with it.
_CYCLES, _REFINED_CYCLES = 2, 12
# With fewer sweeps for each, the higher terms of a motion would fit anything, so they are left out.
_SWEEPS_PER_TERM = 4
# The RMS phase that one range or Doppler cell spans, and how far a fit can move from its start.
_CELL_RAD, _FIT_REACH_RAD = 2 * math.pi / math.sqrt(12), 2.0


@dataclass(frozen=True, slots=True)
class _Setup:
    """For real samples, or for complex ones."""

    plan: Plan
    timing: Timing
    first_sample: int
    """Of each ramp, that the cube holds."""


class DwellEstimator:
    """Finds the range, motion and direction of each echo in a dwell, by maximum likelihood in Gaussian noise.

    The same dwell and settings always give the same result.
    """

    def __init__(self, dwell: Dwell, sample_rate_hz: float, carrier_hz: float, options: DwellOptions) -> None:
        self._dwell, self._sample_rate_hz, self._carrier_hz, self._options = dwell, sample_rate_hz, carrier_hz, options
        self._directions = self._directions_of(dwell.virtual_positions_m)
        self._gains = np.array(options.gains or [1] * len(dwell.virtual_positions_m), complex)
        self._beams = self._directions.beams(np.diag(self._gains))
        self._clutter = clutter_basis(dwell)
        self._setups: dict[bool, _Setup] = {}

    def prepare(self) -> None:
        """Check the limits and load the kernels, so that the first dwell is as fast as any."""
        dwell, setup = self._dwell, self._setup(is_real=False)
        cube = np.empty((2, dwell.ramps, dwell.receivers, setup.timing.samples), np.float32)
        layout.to_cube(np.zeros(cube.shape[2:0:-1] + cube.shape[3:], np.complex64), 0, np.float32(1), cube)
        # One loud echo in silence reaches every kernel but the clutter's, which a basis of its own reaches.
        residual = Residual(cube, setup.timing, np.full((1, dwell.sweeps), 1e-9, np.float32))
        ranges_m = np.clip(dwell.range_m, 0, setup.plan.search.ranges.reach_m)
        motion = np.array([ranges_m.mean(), 0.9 * dwell.unambiguous_velocity_m_s, 0, 0])
        residual.subtract(motion, self._beams.wavefronts[0], self._beams.delays_s[0])
        residual.precision = 1e-6
        extract(setup.plan, residual, self._beams, _CYCLES)

    def estimate(self, block: NDArray[np.complex64], allow_refine: bool = True) -> DwellEstimate:
        """`block` is (receivers, snapshots), with its ramps in the order sent. Real samples have no imaginary part."""
        options, (ramps, scale) = self._options, self._checked(block)
        if not scale:
            return DwellEstimate(sources=(), noise_power=0.0, method=options.method, refined=False, fit_quality=1.0)
        setup, make_cube = self._opened(ramps, scale)
        may_refine = options.method != "low-cost" or (allow_refine and options.refine != "off")
        cycles, response, beams = _REFINED_CYCLES if may_refine else _CYCLES, np.diag(self._gains), self._beams

        residual, kept, blanked_fraction, burst_power = without_bursts(make_cube, setup.timing, self._clutter)
        if not (live := live_receivers(residual)).all():
            response = response * np.tile(live, self._dwell.transmitters)
            beams = self._directions.beams(response)
        joint, last_map, cut_short = extract(setup.plan, residual, beams, cycles)
        noise, interferers = coloured_noise(last_map, residual, live), []
        if noise is not None:
            response = np.kron(np.eye(self._dwell.transmitters), noise.whitener) @ response
            residual = Residual(whitened(make_cube(), noise.whitener), setup.timing, self._clutter, kept)
            joint, last_map, cut_short = extract(setup.plan, residual, self._directions.beams(response), cycles)
            receivers = self._directions_of(np.array(self._dwell.receivers_m))
            interferers = report.interferers(
                noise, receivers, self._gains[: self._dwell.receivers], self._dwell.waveform.middle_hz
            )

        echoes = report.echoes(setup.plan, joint, self._directions, response, options.range_offset_m, scale)
        fits = [(echo.fit_quality, echo.wavefront_fit) for echo in echoes] or [(1.0, 1.0)]
        fit_quality, wavefront_fit = np.average(fits, 0, [echo.amplitude**2 for echo in echoes] or None).tolist()
        noise_power = float(np.median(last_map.levels))
        loudness = (
            1
            + burst_power / noise_power
            + (0 if noise is None else (noise.loud_power - 1).sum() / self._dwell.receivers)
        )
        return DwellEstimate(
            sources=tuple(echoes[: options.max_sources]),
            noise_power=noise_power * scale**2,
            method=options.method,
            refined=options.method == "low-cost"
            and may_refine
            and (options.refine == "always" or joint.cycles > _CYCLES),
            fit_quality=fit_quality,
            wavefront_fit=wavefront_fit,
            interferers=tuple(interferers),
            interference_db=10 * math.log10(loudness),
            blanked_fraction=blanked_fraction,
            cut_short=cut_short or len(echoes) > options.max_sources,
        )

    def components(self, block: NDArray[np.complex64]) -> list[Component]:
        """The fits behind a dwell's echoes, with each channel's own gain, for calibration."""
        ramps, scale = self._checked(block)
        setup, make_cube = self._opened(ramps, scale or 1.0)
        residual = without_bursts(make_cube, setup.timing, self._clutter).residual
        joint = extract(setup.plan, residual, self._beams, _REFINED_CYCLES).joint
        return [Component(joint.tapered(each.fit), each.level) for each in joint.components]

    def _opened(self, ramps: NDArray[np.complex64], scale: float) -> tuple[_Setup, Callable[[], Singles]]:
        setup = self._setup(is_real=not (ramps[0, 0].imag.any() or ramps.imag.any()))

        def make_cube() -> Singles:
            cube = np.empty((2, self._dwell.ramps, self._dwell.receivers, setup.timing.samples), np.float32)
            layout.to_cube(ramps, setup.first_sample, np.float32(1 / scale), cube)
            return cube

        return setup, make_cube

    def _directions_of(self, positions_m: np.ndarray) -> Directions:
        dwell, has_height = self._dwell, bool(np.ptp(positions_m[:, 2]))
        elevation = has_height if self._options.elevation is None else self._options.elevation
        return Directions(
            Manifold(positions_m, dwell.speed_m_s, elevation, view_deg=dwell.view_deg).centred(),
            dwell.waveform.middle_hz,
        )

    def _checked(self, block: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], float]:
        """As (receivers, ramps, samples), and a scale that keeps single precision safe: a power of two."""
        dwell = self._dwell
        if block.shape != (shape := (dwell.receivers, dwell.snapshots(self._sample_rate_hz))):
            raise InputError(f"the dwell's shape is {block.shape}: give {shape}, which is (receivers, snapshots)")
        ramps = np.require(block, np.complex64, ["C", "A", "W"]).reshape(dwell.receivers, dwell.ramps, -1)
        largest = max(float(ramps.view(np.float32).max()), -float(ramps.view(np.float32).min()))
        if not largest < math.inf:
            raise InputError("the dwell holds NaN or infinite samples: check the datatype and the sender")
        return ramps, 2.0 ** math.floor(math.log2(largest)) if largest > 1e-30 else 0.0

    def _setup(self, is_real: bool) -> _Setup:
        if is_real not in self._setups:
            dwell, options = self._dwell, self._options
            timing, first_sample = plan_timing(dwell, self._sample_rate_hz, self._carrier_hz, is_real)
            spare_sweeps = dwell.sweeps - len(self._clutter)
            order = min(options.order, dwell.sweeps - 1, max(1, spare_sweeps // _SWEEPS_PER_TERM))
            search = Search(dwell, timing, order, _FALSE_CANDIDATES[options.method])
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
                is_thorough=options.method != "low-cost" or options.refine == "always",
            )
            self._setups[is_real] = _Setup(plan, timing, first_sample)
        return self._setups[is_real]

    def _threshold(self, search: Search) -> float:
        """Noise passes a threshold T about exp(-T) times for each look, and a search over L radians of RMS phase takes
        1 + L sqrt(T / pi) looks. The noise power is itself measured, which lengthens the tail as in any CFAR."""
        dwell = self._dwell
        low_m, high_m = np.clip(dwell.range_m, 0, search.ranges.reach_m)
        if low_m >= high_m:
            raise InputError(
                f"dwell.range_m starts at {dwell.range_m[0]:g}, but the samples reach only "
                f"{search.ranges.reach_m:.4g} m: lower it, or check [waveform] and input.sample_rate_hz"
            )
        extents_rad = [(high_m - low_m) / search.ranges.cell_m * _CELL_RAD, (dwell.sweeps - 1) * _CELL_RAD]
        extents_rad += [max(extent_rad, _FIT_REACH_RAD) for extent_rad in search.bank_extents_rad]
        aliases, threshold = (
            min(2 * dwell.folds + 1, max(1.0, dwell.max_speed_m_s / dwell.unambiguous_velocity_m_s)),
            20.0,
        )
        for _ in range(8):
            looks = aliases * self._directions.looks(threshold)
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
    )
