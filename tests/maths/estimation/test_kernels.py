"""Each compiled loop against the same thing in plain NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial, polynomial

from chirptrack import Array
from chirptrack.jit.lanes import DOUBLES, SINGLES, padded_zeros
from chirptrack.maths import cholesky
from chirptrack.maths.estimation import corridors
from chirptrack.maths.estimation.arrays import planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.fit import PlanarBlock
from chirptrack.maths.estimation.kernels import (
    beams,
    fitting,
    fourier,
    growth,
    numerics,
    origin,
    ransac,
    ridges,
    screening,
    spatial,
    support,
    whitened,
)
from chirptrack.maths.estimation.searches.beamformer import Beamformer
from chirptrack.maths.estimation.searches.spectrograms import ShortTimeSpectra
from chirptrack.maths.model.manifold import Manifold
from tests.support.blocks import noise

SOURCES = np.array([[0.4, 0.3, 0.1, 0, 30, -20, 7, 0, 0, 0], [-2.0, -0.5, 0.2, 0, 25, 14, -3, 0, 0, 0]])
WAVEFORM = SOURCES[0, 3:]
# The columns of SOURCES that are fitted.
FITTED = [0, 1, 2, 4, 5, 6]
ARRAY = Array([(0, 0, 0), (1, 0.3, 0.5), (-0.4, 1.5, -0.3), (0.2, -1, 1), (2, 1, -1), (1, -2, 0)], 300)


@pytest.fixture(params=[100, 131])
def model(request):
    return BlockModel(ARRAY.manifold(near_field=True), 100, 90, 3, request.param)


def plain_response(model, source):
    late = model.manifold.delays_s(source[:3])[:, None]
    return np.exp(1j * (polynomial.polyval(model.times - late, source[3:]) - model.carrier * late))


def row_of_beams(count, wraps=False):
    neighbours = np.arange(count)[:, None] + [-1, 1]
    return neighbours % count if wraps else neighbours.clip(0, count - 1)


def joined(parts):
    return parts[0] + 1j * parts[1]


def test_phasors_keep_their_stated_accuracy(rng):
    for phase_rad in rng.uniform(-3e4, 3e4, 500):
        assert abs(numerics.phasor(phase_rad) - np.exp(1j * phase_rad)) < 1e-8
        assert abs(numerics.rough_phasor(phase_rad) - np.exp(1j * phase_rad)) < 2e-3


@pytest.mark.parametrize("size", [1, 5, 8, 9, 28])
def test_solve_and_inverse(rng, size):
    half, vector = rng.standard_normal((size, 40)), rng.standard_normal(size)
    matrix, solution = half @ half.T, vector.copy()
    lower = np.where(np.tri(size), matrix, np.nan)
    cholesky.solve(lower.copy(), solution, size)
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, vector))
    np.testing.assert_allclose(cholesky.inverse(lower), np.linalg.inv(matrix), atol=1e-12)


def test_an_unknown_that_repeats_another_is_left_alone():
    matrix, vector = np.array([[2.0, 0, 0], [2, 2, 0], [0, 0, 4]]), np.array([6.0, 6, 8])
    assert cholesky.inverse(matrix)[1, 1] > 1e11
    cholesky.solve(matrix, vector, 3)
    assert vector.tolist() == [3, 0, 2]


@pytest.mark.parametrize("length", [2, 20, 64, 100, 1000])
def test_transform(rng, length):
    (plan, rows), samples = fourier.plan_for(length), noise(rng, length, SINGLES)
    rows[:], rows[:, :length] = np.nan, planar(samples)
    fourier.transform(rows, length, plan)
    np.testing.assert_allclose(joined(rows)[plan["row"]], np.fft.fft(samples, len(plan), 0), atol=1e-4)


@pytest.mark.parametrize("size", [1e-140, 1.0, 1e140])
def test_normalise(rng, size):
    block, out = noise(rng, 3, 37), np.empty((2, 3, 37))
    scale = np.sqrt(np.mean(np.abs(block) ** 2))
    assert beams.normalise(block * size, out) / size == pytest.approx(scale)
    np.testing.assert_allclose(joined(out), block / scale)


def test_respond(model):
    np.testing.assert_allclose(model.delays(SOURCES[0, :3]), model.manifold.delays_s(SOURCES[0, :3]))
    np.testing.assert_allclose(model.response(Component(SOURCES[0])), plain_response(model, SOURCES[0]), atol=1e-6)


def test_project(model, rng):
    data = noise(rng, model.channels, model.snapshots)
    columns = [plain_response(model, source).ravel() for source in SOURCES]
    amplitudes = np.linalg.lstsq(np.transpose(columns), data.ravel())[0]
    fit = PlanarBlock(model, planar(data), Budget(1e9)).fit(tuple(map(Component, SOURCES)), steps=0)
    np.testing.assert_allclose([each.amplitude for each in fit.components], amplitudes, atol=1e-8)
    np.testing.assert_allclose(joined(fit.residual).ravel(), data.ravel() - amplitudes @ columns, atol=1e-7)
    assert fit.cost == pytest.approx((fit.residual**2).sum())


def test_both_ways_to_linearise(model, rng):
    responses = np.array([plain_response(model, source) for source in SOURCES])
    data = np.tensordot([1 - 2j, 0.5 + 1j], responses, 1) + noise(rng, *responses.shape[1:])
    derivatives = np.empty((2, 7, model.channels, 2 * model.snapshots), np.float32)
    amplitudes, residual, general = np.empty((2, 3)), planar(data), (np.empty(16), np.zeros((16, 16)))
    whitened.differentiate(SOURCES, model.envelopes(()), model.geometry, derivatives)
    whitened.linearise(planar(data), derivatives, amplitudes, residual, *general)
    white = np.empty(16), np.zeros((16, 16))
    fitting.linearise(
        SOURCES, amplitudes, np.array(list(map(planar, responses))), residual, model.geometry[0], *white, True
    )

    columns = []
    for source, signal, amplitude in zip(SOURCES, responses, joined(amplitudes.T), strict=True):
        for step in 1e-6 * np.eye(10)[FITTED]:
            columns.append(
                amplitude * (plain_response(model, source + step) - plain_response(model, source - step)) / 2e-6
            )
        columns += [1j * amplitude * signal, amplitude * signal]
    jacobian = np.reshape(columns, (16, -1))
    for gradient, normal in (white, general):
        np.testing.assert_allclose(np.tril(normal), np.tril((jacobian.conj() @ jacobian.T).real), atol=1e-2)
        np.testing.assert_allclose(gradient, (jacobian.conj() @ joined(residual).ravel()).real, atol=1e-2)


def test_descend_reaches_the_truth_of_clean_data(model):
    data = planar(plain_response(model, SOURCES[0]) + 2j * plain_response(model, SOURCES[1]))
    start = SOURCES + np.array([0.05, -0.05, 0.05, 0, 0.5, -0.7, 0.4, 0, 0, 0])
    fit = PlanarBlock(model, data, Budget(1e9)).fit(tuple(map(Component, start)), 1e-3)
    np.testing.assert_allclose(fit.parameters, SOURCES, atol=1e-5)


@pytest.mark.parametrize("steps", range(1, 8))
def test_a_fit_that_stops_on_a_failed_step_keeps_the_residual_of_its_best(model, rng, steps):
    block = PlanarBlock(model, planar(noise(rng, model.channels, model.snapshots)), Budget(1e9))
    fit = block.fit(tuple(map(Component, SOURCES)), 0.0, steps)
    np.testing.assert_allclose(fit.residual, block.fit(fit.components, steps=0).residual, atol=1e-9)
    assert fit.cost == pytest.approx((fit.residual**2).sum())


def test_form_and_scan(model, rng):
    data, former = noise(rng, model.channels, model.snapshots), Beamformer(model, 2.0)
    former.form(planar(data), 1.0)
    size, delays_s = 1 << model.snapshots.bit_length(), model.manifold.delays_s(former.places) * model.half_block_s
    weights = np.exp(2j * np.pi * delays_s[..., None] * (90 + np.fft.fftfreq(size, 0.01)))
    wanted = np.fft.ifft((weights * np.fft.fft(data, size)).sum(1))[:, : model.snapshots] / np.sqrt(model.channels)
    np.testing.assert_allclose(former.samples(), wanted, atol=1e-4)

    waveform = np.exp(1j * polynomial.polyval(model.times, WAVEFORM))
    amplitudes = wanted @ waveform.conj() / model.snapshots
    former.scan(WAVEFORM, remove=True)
    np.testing.assert_allclose(former.amplitudes, np.abs(amplitudes), atol=1e-3)
    np.testing.assert_allclose(former.samples(), wanted - np.outer(amplitudes, waveform), atol=2e-3)


@pytest.mark.parametrize(
    ("second", "favour", "bearings"), [(0.9, 1, [0.33, 0.8]), (0.9, 1.2, [0.8, 0.33]), (0.8, 2, [0.33])]
)
def test_lobes_lie_between_beams(second, favour, bearings):
    amplitudes = np.maximum(1 - (np.arange(12) - 3.3) ** 2 / 4, second - (np.arange(12) - 8.0) ** 2 / 4).clip(0)
    grid, out = (np.outer(np.arange(12), [0.1, 0, 0]), row_of_beams(12), np.repeat([1.0, favour], 6)), np.empty((4, 10))
    found = beams.lobes(amplitudes, *grid, WAVEFORM, out)
    np.testing.assert_allclose(out[:found], [[bearing, 0, 0, *WAVEFORM] for bearing in bearings])


def test_short_time_spectra_take_the_best_window(model, rng):
    former, windows = Beamformer(model, 2.0), noise(rng, 3, 20)
    former.form(planar(noise(rng, model.channels, model.snapshots)), 1.0)
    spectra = ShortTimeSpectra(model, former, windows, 5, 30)
    segments = sliding_window_view(former.samples(), 20, 1)[:, spectra.starts, None]
    wanted = (np.abs(np.fft.fft(segments * windows, 32)) ** 2).max(2).transpose(1, 2, 0)
    assert spectra.measure() == pytest.approx((wanted.sum(), wanted.max()), rel=1e-4)
    np.testing.assert_allclose(spectra.energies[..., : former.count], wanted, atol=1e-3)


def test_screening(rng):
    data, tones = noise(rng, 5, 70) * np.arange(1, 6)[:, None], np.exp(1j * np.outer([0.3, 1], np.arange(70)))
    values, powers = np.linalg.eigvalsh(data @ data.conj().T), np.sort((np.abs(data) ** 2).sum(0))
    assert screening.eigenvalue_spread(planar(data)) == pytest.approx(((values / values.mean() - 1) ** 2).sum())
    assert [screening.has_outliers(planar(data), powers[-1] / powers[35] * each) for each in (0.99, 1.01)] == [1, 0]
    wanted = (np.abs(data @ tones.conj().T) ** 2).sum() / tones.size
    assert screening.tone_energy(planar(data), np.array(list(map(planar, tones)))) == pytest.approx(wanted)


def test_spatial(rng):
    samples, responses = noise(rng, 5, 70).astype(np.complex64), noise(rng, 2, 5, 70).astype(np.complex64)
    covariance = np.zeros((5, 5), complex)
    assert spatial.covariance(samples * np.float32([[1], [0.1], [1], [9], [1]]), 10, 50, 0.1, covariance) == 4
    spatial.covariance(samples, 10, 50, 0.1, covariance)
    np.testing.assert_allclose(covariance, np.tril(samples[:, 10:50] @ samples[:, 10:50].conj().T) / 40, atol=1e-6)

    vectors, scaled = np.linalg.qr(noise(rng, 5, 2))[0].astype(np.complex64), np.zeros_like(responses)
    spatial.scale_along(responses, 3, 66, vectors.T.copy(), np.array([0.0, 0.5]), scaled)
    wanted = responses - vectors * [1, 0.5] @ vectors.conj().T @ responses
    np.testing.assert_allclose(scaled, wanted * np.isin(np.arange(70), range(3, 66)), atol=1e-5)

    gains = np.array([np.linalg.lstsq(responses[:, m].T, samples[m])[0] for m in range(5)])
    wanted = samples - np.einsum("mi,imn->mn", gains, responses)
    spatial.remove_with_free_gains(samples, responses, powers := np.zeros(2))
    np.testing.assert_allclose(powers, (abs(gains) ** 2).mean(0), rtol=1e-4)
    np.testing.assert_allclose(samples, wanted, atol=1e-5)


def padded(energies):
    out = padded_zeros(*energies.shape)
    out[..., : energies.shape[-1]] = energies
    return out


def test_typical_level(rng):
    energies = np.r_[rng.exponential(1, 999), 1e4].astype(np.float32)
    level = energies.mean()
    for _ in range(2):
        level = energies[energies <= 4 * level].mean()
    assert support.typical_level(
        padded(energies.reshape(10, 20, 5)), 5, 1000 * float(energies.mean())
    ) == pytest.approx(level, rel=1e-4)


@pytest.mark.parametrize("wraps", [False, True])
def test_local_maxima(rng, wraps):
    energies, out = rng.exponential(1, (5, 16, 21)).astype(np.float32), np.empty((500, 4))
    wider = np.pad(
        np.pad(energies, ((0, 0), (0, 0), (1, 1)), "wrap" if wraps else "edge"), ((0, 0), (1, 1), (0, 0)), "wrap"
    )
    wanted = np.argwhere((energies == sliding_window_view(wider, (1, 3, 3)).max((3, 4, 5))) & (energies > 2.5))
    arguments = padded(energies), 2.5, row_of_beams(21, wraps), np.arange(5.0), 16.0
    beam, time, frequency, energy = out[: support.local_maxima(*arguments, out)].T
    np.testing.assert_array_equal(np.transpose([time, np.rint(frequency) % 16, beam]), wanted)
    np.testing.assert_array_equal(energy, energies[tuple(wanted.T)])
    assert support.local_maxima(*arguments, out[:3]) == 3


def test_a_draw_passes_through_its_points_and_skips_a_repeat(rng):
    times, frequencies, out = np.linspace(-0.9, 0.8, 6), rng.standard_normal(6), np.empty((7, DOUBLES))
    pool, picks = np.array([times, frequencies, np.ones(6), np.arange(1.0, 7)]), np.zeros((6, DOUBLES))
    picks[:, :2] = np.transpose([range(6), [0, 2, 2, 2, 5, 5]])
    ransac.through_points(pool, np.vstack([(picks + 0.5) / 6, np.zeros(DOUBLES)]), 0, 400.0, out)
    for lane, used in enumerate([list(range(6)), [0, 2, 5], [0]]):
        wanted = polynomial.polyint(polynomial.polyfit(times[used], frequencies[used], len(used) - 1))
        np.testing.assert_allclose(out[:, lane], np.pad(wanted, (0, 7 - len(wanted))), atol=1e-9)


def test_ransac_picks_one_ridge_out_of_clutter_and_clears_it(rng):
    times, truth = np.linspace(-1, 1, 30), np.array([0, 20, 30, -15, 0, 0, 0.0])
    on_ridge = np.column_stack(
        [np.full(30, 2), times, polynomial.polyval(times, polynomial.polyder(truth)), np.full(30, 9)]
    )
    clutter = np.column_stack(
        [rng.integers(0, 6, 60), rng.choice(times, 60), rng.uniform(110, 190, 60), np.full(60, 4)]
    )
    points = np.array(sorted([*on_ridge, *clutter], key=lambda point: point[1]))
    is_clutter = points[:, 3] == 4

    own = np.bincount(points[:, 0].astype(int), points[:, 3] ** 2)
    np.testing.assert_allclose(ransac.beam_scores(points, row_of_beams(6)), np.convolve(own, [0.5, 1, 0.5], "same"))
    pool, supports = ransac.gather(points, 2, row_of_beams(6)), np.empty(DOUBLES)
    assert pool.shape[1] == (np.abs(points[:, 0] - 2) <= 1).sum()
    misses = (pool[1] - polynomial.polyval(pool[0], polynomial.polyder(truth))) / 10
    ransac.support_of(pool, np.repeat(truth[:, None], DOUBLES, 1), 10.0, 400.0, supports)
    np.testing.assert_allclose(supports, pool[2] @ (1 - misses**2).clip(0))

    waveform = ransac.draw(pool, 10.0, 400.0, ransac.random_shares(200, 3, seed=0), 1)[0]
    ransac.refit(pool, waveform, 3, 10.0, 400.0, np.empty((7, 7)), np.empty(7))
    np.testing.assert_allclose(waveform, truth, atol=1e-2)
    ransac.clear_corridor(points, waveform, np.full(6, 0.1), 40, 400.0)
    np.testing.assert_array_equal(points[:, 3] > 0, is_clutter)


def test_correlate(model, rng):
    beam, moments = noise(rng, model.snapshots), np.empty(7)
    dechirped = (beam * np.exp(-1j * polynomial.polyval(model.times, WAVEFORM)))[9:70]
    assert growth.correlate(planar(beam), WAVEFORM, 9, 70, moments) == pytest.approx(dechirped.sum(), abs=0.03)
    np.testing.assert_allclose(moments, dechirped.imag @ np.vander(model.times[9:70], 7, True), atol=0.03)


def test_grow_extends_a_local_fit_to_the_whole_block(model):
    truth = WAVEFORM
    beam, waveform = planar(3 * np.exp(1j * polynomial.polyval(model.times, truth))), truth * [0, 1, 1, 0, 0, 0, 0]
    prior = np.diag([0, 0] + [1e-4] * 5), np.zeros(7)
    middle = model.snapshots // 2
    energy = growth.grow(beam, waveform, 3, model.power_sums, middle - 12, middle + 12, *prior, 0.1, 0.0)
    np.testing.assert_allclose(waveform, truth, atol=0.01)
    assert energy == pytest.approx(9 * model.snapshots, rel=0.01)


def test_corridor_levels(model, rng):
    residual, envelope = noise(rng, model.channels, model.snapshots), rng.random((1, model.snapshots))
    dechirped = residual * envelope * plain_response(model, SOURCES[0]).conj()
    (table,) = corridors.measure(model, planar(residual), SOURCES[:1], envelope)[1]
    assert table[-2:, 0].tolist() == [2, 1]
    for index, row in enumerate(table):
        runs = np.add.reduceat(dechirped, np.arange(0, model.snapshots, 2**index), axis=1)
        energies = np.array([(np.abs(runs) ** 2).sum(), (np.abs(runs.sum(0)) ** 2).sum()])
        np.testing.assert_allclose(row, [runs.shape[1], *energies / model.samples], rtol=1e-6)


def test_likeness(model, rng):
    samples, apart = noise(rng, model.channels, model.snapshots), Polynomial((SOURCES[1] - SOURCES[0])[3:])
    beam = (samples * plain_response(model, SOURCES[0]).conj()).sum(0)
    near = np.abs(apart.deriv()(model.times)) < np.pi * model.corridor_bins
    fronts = np.exp(1j * (model.carrier + 25) * model.manifold.delays_s(SOURCES[:, :3]))
    wavefront = abs(np.vdot(*fronts) / model.channels) ** 2
    wanted = [(beam[near].sum() / beam.sum()).real, abs(np.exp(1j * apart(model.times)).mean()) ** 2, wavefront]
    one, other = map(Component, SOURCES)
    np.testing.assert_allclose(model.likenesses(one, (other,), planar(samples)), [wanted], atol=3e-3)
    assert model.likeness(one, other).ridge == pytest.approx(near.mean())


def test_own_beam_and_run_levels(model, rng):
    residual = noise(rng, model.channels, model.snapshots)
    wanted = (residual * plain_response(model, SOURCES[0]).conj()).sum(0) * (0.6 - 0.8j) / np.sqrt(model.channels)
    beam = np.empty((2, model.snapshots))
    ridges.own_beam(planar(residual), SOURCES[0], 3 + 4j, model.geometry, beam)
    np.testing.assert_allclose(joined(beam), wanted, atol=1e-7)
    for runs, *levels in ridges.run_levels(beam):
        sums = np.add.reduceat(beam, np.arange(int(runs)) * model.snapshots // int(runs), axis=1)
        np.testing.assert_allclose(levels, (sums**2).sum(1) / model.snapshots)


def test_refer_to_origin(model, rng):
    def moved(source):
        late = Manifold(model.origin, model.manifold.speed_m_s).delays_s(source[:3])[0]
        shifted = Polynomial(source[3:7])(Polynomial([-late, 1])).coef
        return np.r_[source[:3], shifted[1:]] * units, shifted[0] - model.carrier * late

    half, units = rng.standard_normal((8, 30)), rng.random(6)
    normal, source = half @ half.T, SOURCES[0]
    values, covariances, phases = out = np.empty((1, 6)), np.empty((1, 6, 6)), np.empty(1)
    origin.refer_to_origin(SOURCES[:1], np.tril(normal), np.array([[2.0, 2.0]]), model.geometry, units, *out)
    steps = 1e-5 * np.eye(10)[FITTED]
    jacobian = np.transpose([moved(source + step)[0] - moved(source - step)[0] for step in steps]) / 2e-5
    np.testing.assert_allclose([*values[0], phases[0]], [*moved(source)[0], moved(source)[1]])
    np.testing.assert_allclose(covariances[0], jacobian @ np.linalg.inv(normal)[:6, :6] @ jacobian.T, rtol=1e-5)


def test_cells_beside(rng):
    beam, bins, cells = noise(rng, 70), np.array([-5, 3, 4]), np.empty((2, 3))
    ridges.cells_beside(planar(beam), 0.3, bins, cells)
    left = np.sqrt(2) * (np.minimum(beam.real + 0.3, 0) + 1j * beam.imag)
    np.testing.assert_allclose(cells, np.abs(np.fft.fft([beam, left])[:, bins]) ** 2 / 70, rtol=1e-6)


@pytest.mark.parametrize("snapshots", [16, 37, 128])
def test_a_block_changes_its_layout_and_back(snapshots):
    samples = noise(np.random.default_rng(0), 3, snapshots).astype(np.complex64)
    parts, again = np.empty((2, *samples.shape)), np.empty_like(samples)
    spatial.split(samples, parts)
    spatial.join(parts, again)
    np.testing.assert_array_equal(parts, planar(samples))
    np.testing.assert_array_equal(again, samples)
