"""Elevation, near sources and sparse arrays."""

import numpy as np
import pytest

from chirptrack import Array, Estimator, InputError, cramer_rao_bound
from chirptrack.maths.model.signal import block_times_s, response
from tests.support.blocks import METHODS, alarms, noise, sonar

CIRCLE = Array.uniform_circular(8, 2, 1500)
PANEL = Array([(0, 1.5 * y, 1.5 * z) for y in range(4) for z in range(3)], 1500)
TILTED = Array([(-0.5 * z, 1.5 * y, 1.4 * z) for y in range(4) for z in range(3)], 1500)
CUBE = Array([(1.5 * x, 1.5 * y, 1.5 * z + 4) for x in range(2) for y in range(2) for z in range(2)], 1500)
STAR = Array([(0, 0, 0), (0, 1, -0.6), (0, -1, -0.6), (0, 0, 1.2), (0.4, 0.5, 0.3)], 340)
CHIRPS = [[60, -80], [-90, 40]]


def block_of(rng, array, snr_db, doas_deg, elevations_deg, distances_m=(np.inf,) * 2):
    times_s, places = block_times_s(128, 100), zip(doas_deg, CHIRPS, elevations_deg, distances_m, strict=False)
    signal = sum(response(array, times_s, 450, *source) for source in places)
    return 10 ** (snr_db / 20) * signal + noise(rng, array.sensors, 128)


def bound_of(array, snr_db, doas_deg, **places):
    band = {"sample_rate_hz": 100, "carrier_hz": 450, "snapshots": 128}
    return cramer_rao_bound(array, **band, doa_deg=doas_deg, phase_coefficients=CHIRPS, snr_db=snr_db, **places)


def in_order(estimate, *names):
    sources = sorted(estimate.sources, key=lambda source: -source.phase_coefficients[0])
    return np.array([[getattr(source, name) for source in sources] for name in names])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("array", "doas_deg", "elevations_deg"),
    [
        (CIRCLE, [170, -40], [35, 70]),
        (PANEL, [30, -45], [-30, 20]),
        (TILTED, [30, -45], [-10, 40]),
        (CUBE, [170, -40], [-50, 10]),
    ],
    ids=["circle", "panel", "tilted panel", "cube"],
)
def test_bearing_and_elevation_are_on_the_bound(array, doas_deg, elevations_deg, method, rng):
    estimator = Estimator(array, 100, 450, method=method, elevation=True if array is CIRCLE else None)
    estimate = estimator.estimate(block_of(rng, array, 0, doas_deg, elevations_deg))
    bound = bound_of(array, 0, doas_deg, elevation_deg=elevations_deg)
    stds = np.array([bound.doa_std_deg, bound.elevation_std_deg])
    assert (abs(in_order(estimate, "doa_deg", "elevation_deg") - [doas_deg, elevations_deg]) < 4 * stds).all()
    np.testing.assert_allclose(in_order(estimate, "doa_std_deg", "elevation_std_deg"), stds, rtol=0.2)
    np.testing.assert_allclose(in_order(estimate, "phase_coefficients")[0], CHIRPS, atol=1)


def test_a_level_array_reports_a_source_below_it_as_above(rng):
    (source,) = Estimator(CIRCLE, 100, 450, elevation=True).estimate(block_of(rng, CIRCLE, 10, [50], [-40])).sources
    assert (source.doa_deg, source.elevation_deg) == pytest.approx((50, 40), abs=1)


def test_a_mast_gives_the_elevation_and_admits_that_it_knows_no_bearing(rng):
    mast = Array([(0, 0, 1.5 * z) for z in range(8)], 1500)
    (source,) = Estimator(mast, 100, 450).estimate(block_of(rng, mast, 10, [50], [-25])).sources
    assert source.elevation_deg == pytest.approx(-25, abs=0.5) and source.doa_std_deg > 100
    assert "one line" in mast.ambiguities(450)[0]


def test_a_near_source_has_a_distance_from_the_origin_and_a_far_one_has_none(rng):
    line, scene = sonar(16), ([25, -30], [0, 0], [40, np.inf])
    estimate = Estimator(line, 100, 450, near_field=True).estimate(block_of(rng, line, 0, *scene))
    bound = bound_of(line, 0, scene[0], distance_m=[40, 1e6])
    doas_deg, distances_m, stds_m = in_order(estimate, "doa_deg", "distance_m", "distance_std_m")
    assert (abs(doas_deg - scene[0]) < 4 * bound.doa_std_deg).all()
    assert distances_m[0] == pytest.approx(40, abs=4 * bound.distance_std_m[0]) and distances_m[1] is None
    assert stds_m[0] == pytest.approx(bound.distance_std_m[0], rel=0.2)


@pytest.mark.parametrize(
    ("array", "elevation_deg", "distance_m"),
    [(CIRCLE, 40, np.inf), (Array([(0, 1.5 * y - 11.25) for y in range(16)], 1500), 0, 80)],
    ids=["raised", "near"],
)
def test_unasked_it_is_one_source_whose_bar_admits_the_misfit(array, elevation_deg, distance_m, rng):
    estimator = Estimator(array, 100, 450)
    for doa_deg in (-37, 5, 21):
        (source,) = estimator.estimate(block_of(rng, array, 20, [doa_deg], [elevation_deg], [distance_m])).sources
        assert abs(source.doa_deg - doa_deg) < 2 * source.doa_std_deg
        assert source.doa_misfit_std_deg > 0.9 * source.doa_std_deg
        assert (source.elevation_deg, source.distance_m) == (None, None)


def test_the_false_alarm_rate_holds_with_elevation(rng):
    estimator = Estimator(CUBE, 100, 450, false_alarm_rate=0.05)
    assert 5 <= alarms(estimator, lambda: noise(rng, 8, 128), 300) <= 33


def sweep(doa_deg, elevation_deg, rate_hz_per_s, centre_hz=0.0):
    """On the star, whose positions are a centimetre or two wavelengths off, for as long as it is in the band."""
    actual = Array(STAR.positions_m + np.random.default_rng(1).normal(0, 0.01, (5, 3)), 340)
    times_s, coefficients = block_times_s(2048, 64e3), [2 * np.pi * centre_hz, np.pi * rate_hz_per_s]
    in_band = abs(centre_hz + rate_hz_per_s * (times_s - actual.delays_s(doa_deg, elevation_deg)[:, None])) < 28e3
    return in_band * response(actual, times_s, 45e3, doa_deg, coefficients, elevation_deg)


@pytest.mark.parametrize("method", ["low-cost", "coherent"])
def test_a_sparse_array_times_the_first_arrival_of_each_sweep(method, rng):
    direct, echo, other = sweep(-30, 10, -6e6), 1.3 * sweep(40, -20, -6e6, 30e3), 0.7 * sweep(120, 35, 1e6)
    estimate = Estimator(STAR, 64e3, 45e3, method=method).estimate(direct + echo + other + noise(rng, 5, 2048))
    found = sorted((each.doa_deg, each.elevation_deg, each.chirp_rate_hz_per_s / 1e5) for each in estimate.sources)
    np.testing.assert_allclose(found, [(-30, 10, -60), (120, 35, 10)], atol=1.5)


def test_a_sparse_array_reports_no_tone_and_no_noise(rng):
    estimator, tone = Estimator(STAR, 64e3, 45e3), response(STAR, block_times_s(2048, 64e3), 45e3, 20, [5e4])
    quiet = estimator.estimate(noise(rng, 5, 2048))
    assert (quiet.sources, quiet.fit_quality) == ((), 1)
    assert not estimator.estimate(3 * tone + noise(rng, 5, 2048)).sources
    burst = estimator.estimate(noise(rng, 5, 2048) * np.repeat([1, 5, 1, 1], 512))
    assert (burst.sources, burst.fit_quality) == ((), 0)


def test_a_sparse_array_needs_a_sweep():
    with pytest.raises(InputError, match="wideband sweep"):
        Estimator(STAR, 64e3, 45e3, order=1).prepare(2048)


def sweep_in_air(array, doa_deg, frequency_hz, rate_hz_per_s, distance_m=np.inf):
    coefficients = [2 * np.pi * (frequency_hz - 2000), np.pi * rate_hz_per_s]
    return response(array, block_times_s(512, 4000), 2000, doa_deg, coefficients, distance_m=distance_m)


@pytest.mark.parametrize("method", METHODS)
def test_a_ping_whose_line_is_out_of_the_band_at_time_zero_has_its_true_frequency_and_bearing(method, rng):
    circle = Array.uniform_circular(8, 0.06, 343)
    ping = sweep_in_air(circle, 36, 4100, 40_000) * (abs(np.arange(512) - 80) < 60)
    (source,) = Estimator(circle, 4000, 2000, method=method).estimate(10 * ping + noise(rng, 8, 512)).sources
    assert (source.doa_deg, source.frequency_hz) == (pytest.approx(36, abs=0.5), pytest.approx(4100, abs=5))


@pytest.mark.parametrize("frequency_hz", [750, 1100, 1500])
def test_a_loud_source_that_spreads_from_near_a_lines_end_is_one_source(frequency_hz, rng):
    line = Array([(0, 0.04 * (m - 3.5)) for m in range(8)], 343)
    distances_m = 1 + 343 * line.delays_s(63, distance_m=1)[:, None]
    block = 30 * sweep_in_air(line, 63, frequency_hz, 3000, distance_m=1) / distances_m + noise(rng, 8, 512)
    (source,) = Estimator(line, 4000, 2000).estimate(block).sources
    assert source.doa_deg == pytest.approx(63, abs=1.5)
