"""From the fits, which are about the virtual array's centroid, to echoes as users see them."""

import cmath
import math
from typing import Any

import numpy as np

from chirptrack.maths.estimation.result import Interferer
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import BEARING, ELEVATION, direction
from chirptrack.maths.radar.directions import Arrivals, Directions
from chirptrack.maths.radar.extraction import Plan
from chirptrack.maths.radar.interference import ColouredNoise
from chirptrack.maths.radar.joint_fit import JointFit
from chirptrack.maths.radar.kernels.echo import Complexes, Floats, middle_s
from chirptrack.maths.radar.result import Echo

# A patch's misfit takes the noise's place in the error bars where it is this many standard deviations above it.
_MISFIT_DEVIATIONS = 3.0
# Of the threshold, which an echo passed by the grid's beam and an earlier level.
_KEPT_SHARE = 0.9
# A loud direction is an emitter if plane waves explain this share of it, and otherwise a receiver's own noise.
_PLANE_SHARE = 0.8
_TAYLOR, _PACE_POWERS = np.array([1, 1 / 2, 1 / 6]), np.array([0, 1, 3, 4])


def echoes(
    plan: Plan, joint: JointFit, directions: Directions, response: Complexes, range_offset_m: float, scale: float
) -> list[Echo]:
    """Those that are wanted, strongest first. The cube's samples were the block's over `scale`."""
    if not joint.components:
        return []
    dwell, timing, fits = plan.dwell, joint.residual.timing, [each.fit for each in joint.components]
    levels, motions = np.array([each.level for each in joint.components]), joint.motions
    sent_s = np.array([middle_s(timing, motion) for motion in motions]) - 2 * motions[:, 0] / dwell.speed_m_s
    frequencies_hz = timing.start_hz + timing.slope_hz_per_s * sent_s
    arrivals = directions.fit(np.array([fit.measured for fit in fits]), levels, frequencies_hz, response, joint.beams)

    # From here on there is a row for each arrival.
    own, levels, motions = arrivals.echo, levels[arrivals.echo], motions[arrivals.echo]
    energy, misfit, samples = np.array([(fit.energy, fit.misfit, fit.samples) for fit in fits])[own].T
    misfit = np.where(misfit > levels * (1 + _MISFIT_DEVIATIONS / math.sqrt(fits[0].patch_cells)), misfit, levels)
    scatter = misfit * joint.variance_factors()[own] / np.minimum(energy, arrivals.energies)
    covariances = np.array([fit.covariance for fit in fits])[own] * scatter[:, None, None]
    qualities = arrivals.explained * energy / (energy + (misfit - levels) * fits[0].patch_cells)

    centroid_m = dwell.virtual_positions_m.mean(0)
    path_m = direction(arrivals.places) @ centroid_m  # by which the centroid is nearer than the origin, there and back
    motions[:, 0] += path_m / 2 - range_offset_m
    covariances[:, 0, 0] += _path_variance_m2(arrivals, directions, centroid_m) / 4
    gains = (
        arrivals.amplitudes * np.exp(-2j * np.pi * frequencies_hz[own] * path_m / dwell.speed_m_s) / np.sqrt(samples)
    )

    # With its neighbours out of the way, or the noise known better, an echo may have turned out to be none.
    is_wanted = (energy > _KEPT_SHARE * plan.threshold * levels) & directions.in_view(arrivals.places)
    is_wanted &= _is_in_reach(plan, motions)
    terms, mirror = len(plan.resolutions), 1 + timing.is_real  # half of a real echo is in its mirror image
    return [
        Echo(
            **_direction_fields(arrivals.places[row], arrivals.stds_rad[row]),
            **_motion_fields(dwell, motions[row, :terms], covariances[row], arrivals.stds_rad[row, 0]),
            amplitude=float(abs(gains[row])) * mirror * scale,
            phase_rad=cmath.phase(gains[row]),
            snr_db=10 * math.log10(abs(gains[row]) ** 2 * mirror / levels[row]),
            fit_quality=float(qualities[row]),
            wavefront_fit=float(arrivals.explained[row]),
            margin_db=10 * math.log10(arrivals.energies[row] / levels[row] / plan.threshold),
        )
        for row in np.argsort(-np.abs(gains), kind="stable")
        if is_wanted[row]
    ]


def _is_in_reach(plan: Plan, motions: Floats) -> np.ndarray:
    """What is left of a DC offset lies within half a cell of either end of a beat's band."""
    dwell, ranges = plan.dwell, plan.search.ranges
    nearest_m, farthest_m = (
        max(dwell.range_m[0], ranges.cell_m / 2),
        min(dwell.range_m[1], ranges.reach_m - ranges.cell_m / 2),
    )
    return (motions[:, 0] >= nearest_m) & (motions[:, 0] <= farthest_m) & (np.abs(motions[:, 1]) >= dwell.min_speed_m_s)


def _direction_fields(place: Floats, stds_rad: Floats) -> dict[str, Any]:
    fields = {"doa_deg": math.degrees(place[BEARING]), "doa_std_deg": math.degrees(stds_rad[0])}
    if len(stds_rad) > 1:
        fields |= {"elevation_deg": math.degrees(place[ELEVATION]), "elevation_std_deg": math.degrees(stds_rad[1])}
    return fields


def _motion_fields(dwell: Dwell, motion: Floats, covariance: Floats, doa_std_rad: float) -> dict[str, Any]:
    """The motion, and the phase along the sweeps that it makes. One sweep says nothing of the Doppler shift."""
    terms, rates = len(motion), motion[1:].tolist() or [0.0]
    to_phase = _TAYLOR[: len(rates)] * (-4 * math.pi / dwell.wavelength_m)
    joint = np.zeros((1 + len(rates), 1 + len(rates)))
    joint[0, 0] = math.degrees(doa_std_rad) ** 2
    joint[1:, 1:] = (
        (covariance[1:terms, 1:terms] if terms > 1 else dwell.max_speed_m_s**2) * to_phase * to_phase[:, None]
    )
    coefficients = (to_phase * rates).tolist()
    # The wave met the target half a delay ago, on a clock that the delay's own rate slows.
    paces = (1 - rates[0] / dwell.speed_m_s) ** _PACE_POWERS[:terms]
    return {
        "motion": tuple((motion / paces).tolist()),
        "motion_std": tuple((np.sqrt(covariance.diagonal()[:terms]) / paces).tolist()),
        "phase_coefficients": tuple(coefficients),
        "phase_std": tuple(np.sqrt(joint.diagonal()[1:]).tolist()),
        "frequency_hz": dwell.waveform.middle_hz + coefficients[0] / math.tau,
        "chirp_rate_hz_per_s": coefficients[1] / math.pi if terms > 2 else 0.0,
        "covariance": tuple(map(tuple, joint.tolist())),
    }


def _path_variance_m2(arrivals: Arrivals, directions: Directions, centroid_m: Floats) -> Floats:
    """What the direction's error bars make of the path from the centroid to the origin."""
    steps = arrivals.stds_rad[..., None] * np.eye(3)[directions.manifold.free]
    either_way = direction(arrivals.places[:, None] + steps / 2) - direction(arrivals.places[:, None] - steps / 2)
    return ((either_way @ centroid_m) ** 2).sum(1)


def interferers(noise: ColouredNoise, receivers: Directions, gains: Complexes, frequency_hz: float) -> list[Interferer]:
    """MUSIC: the directions whose wavefronts lie in the loud eigenvectors' span. Only the receivers hear a jammer."""
    response, found = np.diag(gains), []
    beams = receivers.beams(response)
    within = noise.loud.conj() @ beams.wavefronts.T  # (loud, beams)
    shares = (np.abs(within) ** 2).sum(0)
    for _ in noise.loud:
        if shares[beam := shares.argmax()] < _PLANE_SHARE:
            break
        shares = shares * (np.abs(beams.wavefronts @ beams.wavefronts[beam].conj()) ** 2 < 0.5)
        power = 1 / (np.abs(within[:, beam]) ** 2 / noise.loud_power).sum()
        measured = (within[:, beam] @ noise.loud)[None] * math.sqrt(power * noise.cells)
        arrival = receivers.fit(measured, np.ones(1), np.full(1, frequency_hz), response, beams)
        best = arrival.energies.argmax()
        if receivers.in_view(arrival.places[best]):
            fields = _direction_fields(arrival.places[best], arrival.stds_rad[best])
            found.append(Interferer(**fields, snr_db=10 * math.log10(power / len(gains))))
    return sorted(found, key=lambda each: -each.snr_db)
