"""Each compiled loop against the same thing in plain NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import Polynomial, polynomial

from chirptrack import Array
from chirptrack.estimation.beamformer import Beamformer
from chirptrack.estimation.block_model import BlockModel, planar, source_at
from chirptrack.estimation.kernels import beams, chirplets, fitting, growth, numerics, origin, ransac, support, tracks
from chirptrack.estimation.ransac_search import RansacSearch
from tests.support.blocks import noise

SOURCES = np.array([[0.4, 30, -20, 7, 0, 0, 0, 0], [-2.0, 25, 14, -3, 0, 0, 0, 0]], float)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=[100, 131])
def model(request):
    return BlockModel(Array([(0, 0), (1, 0.3), (-0.4, 1.5), (0.2, -1)], 300), 100, 90, 3, request.param)


def plain_response(model, source):
    late = (model.sensors[1] * np.sin(source[0]) - model.sensors[0] * np.cos(source[0]))[:, None]
    return np.exp(1j * (polynomial.polyval(model.times - late, np.r_[0, source[1:7]]) - model.carrier * late))


def joined(parts):
    return parts[0] + 1j * parts[1]


def test_phasors_keep_their_stated_accuracy(rng):
    for phase_rad in rng.uniform(-3e4, 3e4, 500):
        assert abs(complex(*numerics.phasor(phase_rad)) - np.exp(1j * phase_rad)) < 1e-8
        assert abs(complex(*numerics.rough_phasor(phase_rad)) - np.exp(1j * phase_rad)) < 2e-3


def test_solve_and_inverse(rng):
    half, vector = rng.standard_normal((9, 20)), rng.standard_normal(9)
    matrix, solution = half @ half.T, vector.copy()
    numerics.solve(np.tril(matrix), solution, 9)
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, vector))
    np.testing.assert_allclose(numerics.inverse(np.tril(matrix)), np.linalg.inv(matrix))


@pytest.mark.parametrize("size", [1e-140, 1.0, 1e140])
def test_normalise(rng, size):
    block, out = noise(rng, 3, 37), np.empty((2, 3, 37))
    scale = np.sqrt(np.mean(np.abs(block) ** 2))
    assert beams.normalise(block * size, out) / size == pytest.approx(scale)
    np.testing.assert_allclose(joined(out), block / scale)


def test_respond(model):
    np.testing.assert_allclose(model.response(SOURCES[0]), plain_response(model, SOURCES[0]), atol=1e-8)


@pytest.mark.parametrize("with_tone", [False, True])
def test_project(model, rng, with_tone):
    data, tone = noise(rng, model.channels, model.snapshots), np.exp(20j * model.times)
    columns = [plain_response(model, source).ravel() for source in SOURCES]
    if with_tone:
        model.tone = planar(tone)
        columns += list(np.kron(np.eye(model.channels), tone))
    amplitudes = np.linalg.lstsq(np.transpose(columns), data.ravel())[0]
    fit = model.fit(planar(data), SOURCES, steps=0)
    np.testing.assert_allclose([fit.amplitude(0), fit.amplitude(1)], amplitudes[:2], atol=1e-8)
    np.testing.assert_allclose(joined(fit.residual).ravel(), data.ravel() - amplitudes @ columns, atol=1e-7)
    assert fit.cost == pytest.approx((fit.residual**2).sum())


def test_linearise(model, rng):
    responses = np.array([plain_response(model, source) for source in SOURCES])
    residual, amplitudes, columns = noise(rng, *responses.shape[1:]), np.array([1 - 2j, 0.5 + 1j]), []
    for source, signal, amplitude in zip(SOURCES, responses, amplitudes, strict=True):
        for step in 1e-6 * np.eye(8)[:4]:
            columns.append(
                amplitude * (plain_response(model, source + step) - plain_response(model, source - step)) / 2e-6
            )
        columns += [1j * amplitude * signal, amplitude * signal]
    jacobian, gradient, normal = np.reshape(columns, (12, -1)), np.empty(12), np.zeros((12, 12))
    state = SOURCES, np.column_stack([amplitudes.real, amplitudes.imag]), np.array(list(map(planar, responses)))
    fitting.linearise(*state, planar(residual), 3, model.powers, model.sensors, model.carrier, gradient, normal, True)
    np.testing.assert_allclose(np.tril(normal), np.tril((jacobian.conj() @ jacobian.T).real), atol=1e-3)
    wanted = (jacobian.conj() @ residual.ravel()).real
    np.testing.assert_allclose(gradient.reshape(2, 6)[:, :5], wanted.reshape(2, 6)[:, :5], atol=1e-4)


def test_descend_reaches_the_truth_of_clean_data(model):
    data = planar(plain_response(model, SOURCES[0]) + 2j * plain_response(model, SOURCES[1]))
    fit = model.fit(data, SOURCES + np.array([0.05, 0.5, -0.7, 0.4, 0, 0, 0, 0]))
    np.testing.assert_allclose(fit.sources, SOURCES, atol=1e-5)


def test_steer_and_scan(model, rng):
    data, former = noise(rng, model.channels, model.snapshots), Beamformer(model, 1.0)
    former.form(planar(data), 1.0)
    delays = model.array.delays_s(np.degrees(former.angles_rad))
    delays_s = delays - delays.mean(1, keepdims=True)
    weights = np.exp(2j * np.pi * delays_s[..., None] * (90 + np.fft.fftfreq(model.snapshots, 0.01)))
    wanted = np.fft.ifft((weights * np.fft.fft(data)).sum(1)) / np.sqrt(model.channels)
    np.testing.assert_allclose(former.beams.view(np.complex64), wanted, atol=1e-5)

    waveform = np.exp(1j * polynomial.polyval(model.times, SOURCES[0, :7]))
    amplitudes = wanted @ waveform.conj() / model.snapshots
    np.testing.assert_allclose(former.scan(SOURCES[0, :7].copy(), remove=True), np.abs(amplitudes), atol=1e-3)
    np.testing.assert_allclose(former.beams.view(np.complex64), wanted - np.outer(amplitudes, waveform), atol=2e-3)


def test_lobes_lie_between_beams():
    amplitudes = np.maximum(1 - (np.arange(12) - 3.3) ** 2 / 4, 0.9 - (np.arange(12) - 8.0) ** 2 / 4).clip(0)
    np.testing.assert_allclose(beams.lobes(amplitudes, False, 0.85), [[3.3, 1], [8, 0.9]])
    assert len(beams.lobes(amplitudes, False, 0.95)) == 1


def test_spectrogram(model, rng):
    search = RansacSearch(model, 0)
    search.beamformer.form(planar(noise(rng, model.channels, model.snapshots)), 1.0)
    search.support()
    frames = sliding_window_view(search.beamformer.beams.view(np.complex64), len(search.window), 1)[:, search.starts]
    wanted = np.abs(np.fft.fft(frames * search.window, search.energies.shape[2])) ** 2
    np.testing.assert_allclose(search.energies, wanted, atol=1e-3)


def test_typical_level(rng):
    energies = np.r_[rng.exponential(1, 999), 1e4].astype(np.float32)
    level = energies.mean()
    for _ in range(2):
        level = energies[energies <= 4 * level].mean()
    assert support.typical_level(energies) == pytest.approx(level, rel=1e-4)


@pytest.mark.parametrize("wraps", [False, True])
def test_local_maxima(rng, wraps):
    energies = rng.exponential(1, (6, 5, 20)).astype(np.float32)
    padded = np.pad(
        np.pad(energies, ((1, 1), (0, 0), (0, 0)), "wrap" if wraps else "edge"), ((0, 0), (0, 0), (1, 1)), "wrap"
    )
    wanted = np.argwhere((energies == sliding_window_view(padded, (3, 1, 3)).max((3, 4, 5))) & (energies > 2.5))
    points = support.local_maxima(energies, 2.5, wraps)
    np.testing.assert_array_equal(np.rint(points[:, :3]) % 20, wanted)
    np.testing.assert_array_equal(points[:, 3], energies[tuple(wanted.T)])


def test_interpolate(rng):
    times, frequencies, waveform = np.linspace(-0.9, 0.8, 5), rng.standard_normal(5), np.empty(7)
    ransac.interpolate(times, frequencies.copy(), 5, waveform)
    np.testing.assert_allclose(polynomial.polyval(times, polynomial.polyder(waveform)), frequencies)


def test_ransac_picks_one_track_out_of_clutter_and_clears_it(rng):
    times, truth = np.linspace(-1, 1, 30), np.array([0, 20, 30, -15, 0, 0, 0.0])
    track = polynomial.polyval(times, polynomial.polyder(truth))
    on_track = np.column_stack([np.full(30, 2), np.arange(30), track, np.full(30, 9)])
    clutter = np.column_stack(
        [rng.integers(0, 6, 60), rng.integers(0, 30, 60), rng.uniform(110, 190, 60), np.full(60, 4)]
    )
    points = np.vstack([on_track, clutter])

    own = np.bincount(points[:, 0].astype(int), points[:, 3])
    np.testing.assert_allclose(ransac.beam_energies(points, 6, False), np.convolve(own, [0.5, 1, 0.5], "same"))
    pool = ransac.gather(points, 2, 6, False, times, 1.0)
    assert pool.shape[1] == (np.abs(points[:, 0] - 2) <= 1).sum()
    misses = (pool[1] - polynomial.polyval(pool[0], polynomial.polyder(truth))) / 10
    assert ransac.support_of(pool, truth, 10.0, 400.0) == pytest.approx(pool[2] @ (1 - misses**2).clip(0))

    waveform = ransac.draw(pool, 3, 10.0, 400.0, rng.random((200, 6)), 1)[0]
    ransac.refit(pool, waveform, 3, 10.0, 400.0, np.empty((7, 7)), np.empty(7))
    np.testing.assert_allclose(waveform, truth, atol=1e-2)
    ransac.clear_corridor(points, waveform, np.full(6, 10.0), times, 1.0, 10.0, 400.0)
    np.testing.assert_array_equal(points[:, 3] > 0, np.arange(90) >= 30)


def test_correlate(model, rng):
    beam, moments, waveform = noise(rng, model.snapshots), np.empty(7), SOURCES[0, :7].copy()
    dechirped = (beam * np.exp(-1j * polynomial.polyval(model.times, waveform)))[9:70]
    total = growth.correlate(planar(beam), waveform, model.powers, 9, 70, moments)
    np.testing.assert_allclose(
        [total, *moments], [dechirped.real.sum(), *model.powers[:7, 9:70] @ dechirped.imag], atol=0.03
    )


def test_grow_extends_a_local_fit_to_the_whole_block(model):
    truth = SOURCES[0, :7]
    beam, waveform = planar(3 * np.exp(1j * polynomial.polyval(model.times, truth))), truth * [0, 1, 1, 0, 0, 0, 0]
    prior = np.diag([0, 0] + [1e-4] * 5), np.zeros(7)
    middle = model.snapshots // 2
    energy = growth.grow(beam, waveform, 3, model.powers, model.power_sums, middle - 12, middle + 12, *prior, 0.1, 0.0)
    np.testing.assert_allclose(waveform, truth, atol=0.01)
    assert energy == pytest.approx(9 * model.snapshots, rel=0.01)


def test_chirplet_bank(rng):
    signals, bank, starts = noise(rng, 3, 50).astype(np.complex64), noise(rng, 5, 20), np.array([0, 13, 30])
    wanted = sliding_window_view(signals, 20, 1)[:, starts].reshape(9, 1, 20) * bank
    out, energies = np.zeros((9, 5, 32), np.complex64), np.empty((9, 32), np.float32)
    doubled = np.repeat(planar(bank), 2, axis=2).astype(np.float32)
    chirplets.dechirp_segments(signals.view(np.float32), starts, doubled, 0, out.view(np.float32))
    np.testing.assert_allclose(out[..., :20], wanted, atol=1e-5)
    spectra = np.fft.fft(out)
    chirplets.strongest_cells(spectra.view(np.float32), 0, energies)
    np.testing.assert_allclose(energies, (np.abs(spectra) ** 2).max(1), rtol=1e-5)
    np.testing.assert_array_equal(energies.view(np.int32) & chirplets.RATE_BITS, np.abs(spectra).argmax(1))


def test_corridor_levels(model, rng):
    residual = noise(rng, model.channels, model.snapshots)
    dechirped = residual * plain_response(model, SOURCES[0]).conj()
    for index, row in enumerate(model.corridors(planar(residual), SOURCES[0])):
        runs = np.add.reduceat(dechirped, np.arange(0, model.snapshots, 2**index), axis=1)
        energies = np.array([(np.abs(runs) ** 2).sum(), (np.abs(runs.sum(0)) ** 2).sum()])
        np.testing.assert_allclose(row, [runs.shape[1], *energies / model.samples], rtol=1e-6)


def test_kinship_and_closeness(model, rng):
    residual = noise(rng, model.channels, model.snapshots)
    beam = (residual * plain_response(model, SOURCES[0]).conj()).sum(0)
    apart = Polynomial(np.r_[0, (SOURCES[1] - SOURCES[0])[1:7]])
    near = np.abs(apart.deriv()(model.times)) < np.pi * model.misfit_bins
    fronts = [plain_response(model, source_at(angle, np.r_[0, 25, np.zeros(5)])[0])[:, 0] for angle in SOURCES[:, 0]]
    direction = abs(np.vdot(*fronts) / model.channels) ** 2
    wanted = [(beam[near].sum() / beam.sum()).real, abs(np.exp(1j * apart(model.times)).mean()) ** 2, direction]
    np.testing.assert_allclose(model.kinship(planar(residual), SOURCES[0], SOURCES[1:])[0], wanted, atol=3e-3)
    assert model.closeness(SOURCES[::-1].copy())[1, 0] == pytest.approx(near.mean() * direction, rel=0.1)


def test_own_beam_and_run_levels(model, rng):
    residual = noise(rng, model.channels, model.snapshots)
    wanted = (residual * plain_response(model, SOURCES[0]).conj()).sum(0) * (0.6 - 0.8j) / np.sqrt(model.channels)
    beam = tracks.own_beam(planar(residual), SOURCES[0], np.array([3.0, 4]), model.powers, model.sensors, model.carrier)
    np.testing.assert_allclose(joined(beam), wanted, atol=1e-7)
    for runs, *levels in tracks.run_levels(beam):
        sums = np.add.reduceat(beam, np.arange(int(runs)) * model.snapshots // int(runs), axis=1)
        np.testing.assert_allclose(levels, (sums**2).sum(1) / model.snapshots)


def test_refer_to_origin(model, rng):
    def moved(source):
        late = model.centroid[1, 0] * np.sin(source[0]) - model.centroid[0, 0] * np.cos(source[0])
        shifted = Polynomial(np.r_[0, source[1:4]])(Polynomial([late, 1])).coef
        return np.r_[source[0], shifted[1:]] * model.units, shifted[0] + model.carrier * late

    half = rng.standard_normal((6, 30))
    normal, source = half @ half.T, SOURCES[0, :4]
    values, covariances, phases = origin.refer_to_origin(
        SOURCES[:1], np.tril(normal), np.array([[2.0, 2.0]]), model.centroid, model.carrier, model.units
    )
    jacobian = np.transpose([moved(source + step)[0] - moved(source - step)[0] for step in 1e-5 * np.eye(4)]) / 2e-5
    np.testing.assert_allclose([*values[0], phases[0]], [*moved(source)[0], moved(source)[1]])
    np.testing.assert_allclose(covariances[0], jacobian @ np.linalg.inv(normal)[:4, :4] @ jacobian.T, rtol=1e-5)
