"""From the fits, which are about the virtual array's centroid, to echoes as users see them."""

import math

import numpy as np

from chirptrack.estimation.result import Interferer
from chirptrack.model.manifold import BEARING, ELEVATION, direction
from chirptrack.radar.directions import Arrivals, Directions
from chirptrack.radar.interference import ColouredNoise
from chirptrack.radar.kernels.echo import Complexes, Floats, middle_s
from chirptrack.radar.relax import Plan, Relax
from chirptrack.radar.result import Echo

# A patch's misfit takes the noise's place in the error bars where it is this many standard deviations above it.
_MISFIT_DEVIATIONS = 3.0
# Of the threshold, which an echo passed by the grid's beam and an earlier level.
_KEPT_SHARE = 0.9
# A loud direction is an emitter if plane waves explain this share of it, and otherwise a receiver's own noise.
_PLANE_SHARE = 0.8


def echoes(
    plan: Plan, relax: Relax, directions: Directions, response: Complexes, range_offset_m: float, scale: float
) -> list[Echo]:
    """Those that are wanted, strongest first. The cube's samples were the block's over `scale`."""
    fits, dwell, timing = [each.fit for each in relax.components], plan.dwell, relax.residual.timing
    if not fits:
        return []
    levels = np.array([each.level for each in relax.components])
    motions, terms = np.array([fit.motion for fit in fits]), len(plan.resolutions)
    heard_s = np.array([middle_s(timing, fit.motion) for fit in fits]) - 2 * motions[:, 0] / dwell.speed_m_s
    frequencies_hz = timing.start_hz + timing.slope_hz_per_s * heard_s
    arrivals = directions.fit(np.array([fit.measured for fit in fits]), levels, frequencies_hz, response, relax.beams)
    own, levels = arrivals.echo, levels[arrivals.echo]
    energy, misfit, samples = np.array([(fit.energy, fit.misfit, fit.samples) for fit in fits])[own].T

    is_misfit = misfit > levels * (1 + _MISFIT_DEVIATIONS / math.sqrt(fits[0].patch_cells))
    scatter = np.where(is_misfit, misfit, levels) * relax.variance_factors()[own]
    covariances = (
        np.array([fit.covariance for fit in fits])[own]
        * (scatter / np.minimum(energy, arrivals.energies))[:, None, None]
    )
    centroid_m = dwell.virtual_positions_m.mean(0)
    path_m = direction(arrivals.places) @ centroid_m  # by which the centroid is nearer than the origin, there and back
    covariances[:, 0, 0] += _path_variance_m2(arrivals, directions, centroid_m) / 4
    motions = motions[own]
    motions[:, 0] += path_m / 2 - range_offset_m

    # The wave met the target half a delay ago, on a clock that the delay's own rate slows.
    paces = (1 - motions[:, 1:2] / dwell.speed_m_s) ** -np.array([0, 1, 3, 4])
    values, stds = (motions * paces)[:, :terms], (np.sqrt(covariances.diagonal(0, 1, 2)) * paces)[:, :terms]
    order = max(1, terms - 1)
    to_phase = -4 * np.pi / dwell.wavelength_m / np.array([1, 2, 6])[:order]
    coefficients = motions[:, 1 : 1 + order] * to_phase
    joint = np.zeros((len(own), 1 + order, 1 + order))
    joint[:, 0, 0] = np.degrees(arrivals.stds_rad[:, 0]) ** 2
    joint[:, 1:, 1:] = covariances[:, 1 : 1 + order, 1 : 1 + order] * np.outer(to_phase, to_phase)
    if terms == 1:  # one sweep says nothing of the Doppler shift
        joint[:, 1, 1] = (to_phase[0] * dwell.max_speed_m_s) ** 2
    at_origin = arrivals.amplitudes * np.exp(-2j * np.pi * frequencies_hz[own] * path_m / dwell.speed_m_s)
    amplitudes = at_origin / np.sqrt(samples) * scale * (1 + timing.is_real)
    snrs_db = 10 * np.log10(np.abs(at_origin) ** 2 / samples * (1 + timing.is_real) / levels)
    margins_db = 10 * np.log10(arrivals.energies / levels / plan.threshold)
    beside = np.maximum(0, misfit - levels) * fits[0].patch_cells * is_misfit
    qualities = arrivals.explained * energy / (energy + beside)

    is_wanted = directions.in_view(arrivals.places) & (np.abs(values[:, 1 % terms]) >= dwell.min_speed_m_s)
    # With its neighbours out of the way, or the noise known better, an echo may have turned out to be none.
    is_wanted &= energy > _KEPT_SHARE * plan.threshold * levels
    # What is left of a DC offset lies within half a cell of either end of a beat's band.
    edge_m = plan.search.ranges.cell_m / 2
    is_wanted &= (values[:, 0] >= max(dwell.range_m[0], edge_m)) & (
        values[:, 0] <= min(dwell.range_m[1], plan.search.ranges.reach_m - edge_m)
    )
    places_deg, stds_deg = np.degrees(arrivals.places).tolist(), np.degrees(arrivals.stds_rad).tolist()
    has_elevation = directions.manifold.elevation
    return [
        Echo(
            doa_deg=places_deg[row][BEARING],
            doa_std_deg=stds_deg[row][0],
            phase_coefficients=tuple(coefficients[row].tolist()),
            phase_std=tuple(np.sqrt(joint[row].diagonal()[1:]).tolist()),
            frequency_hz=dwell.waveform.middle_hz + float(coefficients[row, 0]) / math.tau,
            chirp_rate_hz_per_s=float(coefficients[row, 1]) / math.pi if order > 1 else 0.0,
            amplitude=float(abs(amplitudes[row])),
            phase_rad=float(np.angle(amplitudes[row])),
            snr_db=float(snrs_db[row]),
            fit_quality=float(qualities[row]),
            covariance=tuple(map(tuple, joint[row].tolist())),
            elevation_deg=places_deg[row][ELEVATION] if has_elevation else None,
            elevation_std_deg=stds_deg[row][1] if has_elevation else None,
            motion=tuple(values[row].tolist()),
            motion_std=tuple(stds[row].tolist()),
            wavefront_fit=float(arrivals.explained[row]),
            margin_db=float(margins_db[row]),
        )
        for row in np.argsort(-np.abs(amplitudes), kind="stable")
        if is_wanted[row]
    ]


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
            place_deg, std_deg = np.degrees(arrival.places[best]).tolist(), np.degrees(arrival.stds_rad[best]).tolist()
            elevation = (place_deg[ELEVATION], std_deg[1]) if receivers.manifold.elevation else ()
            found.append(Interferer(place_deg[BEARING], std_deg[0], 10 * math.log10(power / len(gains)), *elevation))
    return sorted(found, key=lambda each: -each.snr_db)
