"""From the fits, which are about the virtual array's centroid, to echoes as users see them."""

import math

import numpy as np

from chirptrack.maths.detections import MOTION, Interferer, Table, are_whole, blank_sources
from chirptrack.maths.dwells.directions import Directions, PlaneWaves
from chirptrack.maths.dwells.extraction import Plan
from chirptrack.maths.dwells.folds import fold_is_in_doubt
from chirptrack.maths.dwells.interference import ColouredNoise
from chirptrack.maths.dwells.joint_fit import JointFit
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, middle_s
from chirptrack.maths.dwells.kernels.fit import Beams
from chirptrack.maths.model.bistatic import range_along
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import BEARING, ELEVATION, direction

# A patch's misfit takes the noise's place in the error bars where it is this many standard deviations above it.
_MISFIT_DEVIATIONS = 3.0
# Of the threshold, which an echo passed by the grid's beam and an earlier level.
_KEPT_SHARE = 0.9
# A loud direction is an emitter if plane waves explain this share of it, and otherwise a receiver's own noise.
_PLANE_SHARE = 0.8
_TAYLOR, _PACE_POWERS = np.array([1, 1 / 2, 1 / 6]), np.array([0, 1, 3, 4])


def echoes(
    plan: Plan, joint: JointFit, directions: Directions, response: Complexes, range_offset_m: float, scale: float
) -> tuple[Table, Complexes]:
    """Those that are wanted, strongest first, and each one's cell in every channel, with a noise power of one.

    The cube's samples were the block's over `scale`.
    """
    if not joint.components:
        return blank_sources(0), response.T[:0]
    dwell, timing, fits = plan.dwell, joint.residual.timing, [each.fit for each in joint.components]
    levels, motions = np.array([each.level for each in joint.components]), joint.motions
    sent_s = np.array([middle_s(timing, motion) for motion in motions]) - 2 * motions[:, 0] / dwell.speed_m_s
    frequencies_hz = (timing.start_hz + timing.slope_hz_per_s * sent_s) * (1 - 2 * motions[:, 1] / dwell.speed_m_s)
    measured = np.array([fit.measured for fit in fits])
    arrivals = directions.fit(measured, levels, frequencies_hz, response, joint.beams)

    # From here on there is a row for each arrival.
    own, levels, motions = arrivals.echo, levels[arrivals.echo], motions[arrivals.echo]
    energy, misfit, samples = np.array([(fit.energy, fit.misfit, fit.samples) for fit in fits])[own].T
    misfit = np.where(misfit > levels * (1 + _MISFIT_DEVIATIONS / math.sqrt(fits[0].patch_cells)), misfit, levels)
    factors = joint.variance_factors()[own]
    scatter = misfit * factors / np.minimum(energy, arrivals.energies)
    covariances = np.array([fit.covariance for fit in fits])[own] * scatter[:, None, None]
    qualities = arrivals.explained * energy / (energy + (misfit - levels) * fits[0].patch_cells)

    centroid_m = dwell.virtual_positions_m.mean(0)
    path_m = direction(arrivals.places) @ centroid_m  # by which the centroid is nearer than the origin, there and back
    motions[:, 0] += path_m / 2 - range_offset_m
    covariances[:, 0, 0] += _path_variance_m2(arrivals, directions, centroid_m) / 4
    if len(plan.resolutions) == 1 and timing.is_pulsed:  # any velocity within the limit may have shifted it
        covariances[:, 0, 0] += (dwell.coupling_s * dwell.max_speed_m_s) ** 2 / 3
    gains = (
        arrivals.amplitudes * np.exp(-2j * np.pi * frequencies_hz[own] * path_m / dwell.speed_m_s) / np.sqrt(samples)
    )

    # With its neighbours out of the way, or the noise known better, an echo may have turned out to be none.
    is_wanted = (energy > _KEPT_SHARE * plan.threshold * levels) & directions.in_view(arrivals.places)
    is_wanted &= _is_in_reach(plan, motions, timing.is_real)
    terms, mirror = len(plan.resolutions), 1 + timing.is_real  # half of a real echo is in its mirror image
    sources = blank_sources(len(own))
    write_directions(sources, arrivals, directions, joint.beams)
    _write_motions(sources, dwell, motions[:, :terms], covariances[:, :terms, :terms])
    if dwell.far_transmitter_m:
        _write_bistatic_ranges(sources, dwell, arrivals, directions)
    sources["amplitude"], sources["phase_rad"] = np.abs(gains) * mirror * scale, np.angle(gains)
    sources["snr_db"] = 10 * np.log10(np.abs(gains) ** 2 * mirror / levels)
    sources["fit_quality"], sources["duty"] = qualities, 1.0
    sources["margin_db"] = 10 * np.log10(arrivals.energies / levels / plan.threshold)
    sources["velocity_ambiguous"] = fold_is_in_doubt(
        dwell, sources, arrivals.energies / levels / (factors if dwell.walks else 1)
    )
    if dwell.walks:
        _allow_for_next_fold(sources, dwell)
    rows = np.argsort(-np.abs(gains), kind="stable")
    rows = rows[(is_wanted & are_whole(sources))[rows]]
    return sources[rows], measured[own[rows]] / np.sqrt(levels[rows, None])


def _is_in_reach(plan: Plan, motions: Floats, is_real: bool) -> np.ndarray:
    """What is left of a DC offset lies within half a cell of either end of a beat's band, and leakage beside it."""
    dwell, ranges = plan.dwell, plan.search.ranges
    nearest_m, farthest_m = (
        max(dwell.range_m[0], ranges.cell_m / 2),
        min(dwell.range_m[1], ranges.reach_m - ranges.cell_m / 2),
    )
    ranges_m, speeds_m_s = motions[:, 0], np.abs(motions[:, 1])
    from_zero_m = ranges_m if is_real else np.minimum(ranges_m, ranges.reach_m - ranges_m)
    is_leakage = (from_zero_m < dwell.leakage_m) & (speeds_m_s < dwell.velocity_cell_m_s)
    return (ranges_m >= nearest_m) & (ranges_m <= farthest_m) & (speeds_m_s >= dwell.min_speed_m_s) & ~is_leakage


def write_directions(sources: Table, arrivals: PlaneWaves, directions: Directions, beams: Beams) -> None:
    for name, values in _direction_fields(arrivals.places, arrivals.stds_rad).items():
        sources[name] = values
    sources["wavefront_fit"] = arrivals.explained
    sources["doa_ambiguous"] = directions.are_ambiguous(arrivals.wavefronts, beams)


def _direction_fields(places: Floats, stds_rad: Floats) -> dict[str, Floats]:
    fields = {"doa_deg": places[..., BEARING], "doa_std_deg": stds_rad[..., 0]}
    if stds_rad.shape[-1] > 1:
        fields |= {"elevation_deg": places[..., ELEVATION], "elevation_std_deg": stds_rad[..., 1]}
    return {name: np.degrees(values) for name, values in fields.items()}


def _write_motions(sources: Table, dwell: Dwell, motions: Floats, covariances: Floats) -> None:
    """The motions, and the phase along the sweeps that they make. One sweep says nothing of the Doppler shift."""
    terms = motions.shape[1]
    order, rates = max(1, terms - 1), motions[:, 1:] if terms > 1 else np.zeros((len(motions), 1))
    to_phase = _TAYLOR[:order] * (-4 * math.pi / dwell.wavelength_m)
    phase_covariances = (covariances[:, 1:, 1:] if terms > 1 else dwell.max_speed_m_s**2) * np.outer(to_phase, to_phase)
    sources["covariance"][:, 0, 0] = sources["doa_std_deg"] ** 2
    sources["covariance"][:, 1 : 1 + order, 1 : 1 + order] = phase_covariances
    sources["phase_coefficients"][:, :order] = to_phase * rates
    sources["phase_std"] = np.sqrt(sources["covariance"].diagonal(0, 1, 2)[:, 1:])
    sources["frequency_hz"] = dwell.waveform.middle_hz + sources["phase_coefficients"][:, 0] / math.tau
    sources["chirp_rate_hz_per_s"] = sources["phase_coefficients"][:, 1] / math.pi
    # The wave met the target half a delay ago, on a clock that the delay's own rate slows.
    paces = (1 - rates[:, :1] / dwell.speed_m_s) ** _PACE_POWERS[:terms]
    values, stds = motions / paces, np.sqrt(covariances.diagonal(0, 1, 2)) / paces
    for term, (name, std_name) in enumerate(MOTION[:terms]):
        sources[name], sources[std_name] = values[:, term], stds[:, term]
    sources["delay_s"], sources["delay_std_s"] = 2 / dwell.speed_m_s * values[:, 0], 2 / dwell.speed_m_s * stds[:, 0]
    if terms > 1:
        sources["doppler_hz"] = sources["phase_coefficients"][:, 0] / math.tau
        sources["doppler_std_hz"] = sources["phase_std"][:, 0] / math.tau


def _allow_for_next_fold(sources: Table, dwell: Dwell) -> None:
    """A sonar's folds are so close that one in doubt is often wrong, and would shift the range."""
    shift_m = 2 * dwell.unambiguous_velocity_m_s * dwell.coupling_s * sources["velocity_ambiguous"]
    sources["range_std_m"] = np.hypot(sources["range_std_m"], shift_m)
    sources["delay_std_s"] = 2 / dwell.speed_m_s * sources["range_std_m"]


def _write_bistatic_ranges(sources: Table, dwell: Dwell, arrivals: PlaneWaves, directions: Directions) -> None:
    """In place of half the path's excess."""
    transmitter_m, places = np.array(dwell.far_transmitter_m), arrivals.places
    extra_m, step_m = np.maximum(2 * sources["range_m"], 1e-9), 2e-3 * sources["range_std_m"]
    ranges_m = range_along(direction(places), extra_m, transmitter_m)
    by_delay_m = 1e3 * (range_along(direction(places), extra_m + step_m, transmitter_m) - ranges_m)
    steps = arrivals.stds_rad[..., None] * np.eye(3)[directions.manifold.free]
    either_way = [
        range_along(direction(places[:, None] + side * steps), extra_m[:, None], transmitter_m) for side in (-1, 1)
    ]
    by_direction_m = np.abs(np.array(either_way) - ranges_m[:, None]).mean(0)
    sources["range_m"], sources["range_std_m"] = ranges_m, np.sqrt(by_delay_m**2 + (by_direction_m**2).sum(1))


def _path_variance_m2(arrivals: PlaneWaves, directions: Directions, centroid_m: Floats) -> Floats:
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
            found.append(
                Interferer(
                    **{name: float(value) for name, value in fields.items()}, snr_db=10 * math.log10(power / len(gains))
                )
            )
    return sorted(found, key=lambda each: -each.snr_db)
