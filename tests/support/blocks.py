"""Single blocks of known sources, and the scoring of estimates against the bound."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import linear_sum_assignment

from chirptrack import Array, Estimator, cramer_rao_bound
from chirptrack.maths.estimation.arrays import planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.fit import PlanarBlock
from chirptrack.maths.model.manifold import place
from chirptrack.maths.model.signal import block_times_s, response

METHODS = ["low-cost", "sequential", "coherent"]


def sonar(sensors=8, **options):
    return Array.uniform_linear(sensors, 1.5, 1500, **options)


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def coloured_noise(rng, sensors, snapshots, gain_db):
    """Noise whose spectrum is gain_db(cycles per snapshot), cut from a longer record so that it is not periodic."""
    spectrum = np.fft.fft(noise(rng, sensors, 3 * snapshots)) * 10 ** (gain_db(np.fft.fftfreq(3 * snapshots)) / 20)
    return np.fft.ifft(spectrum)[:, snapshots : 2 * snapshots]


def alarms(estimator, make_block, blocks):
    return sum(bool(estimator.estimate(make_block()).sources) for _ in range(blocks))


@dataclass(frozen=True)
class Truth:
    """Sources in noise of unit power."""

    doa_deg: list
    coefficients: list
    snr_db: float | list
    phase_rad: float | list = 0.0
    array: Array = field(default_factory=sonar)
    sample_rate_hz: float = 100.0
    carrier_hz: float = 450.0
    snapshots: int = 128

    def estimator(self, **options):
        options = {"order": len(self.coefficients[0]), "sources": len(self.doa_deg)} | options
        return Estimator(self.array, self.sample_rate_hz, self.carrier_hz, **options)

    def signal(self):
        times_s = block_times_s(self.snapshots, self.sample_rate_hz)
        levels = 10 ** (np.divide(self.snr_db, 20)) * np.exp(1j * np.array(self.phase_rad)) * np.ones(len(self.doa_deg))
        sources = zip(levels, self.doa_deg, self.coefficients, strict=True)
        return sum(level * response(self.array, times_s, self.carrier_hz, *source) for level, *source in sources)

    def block(self, rng):
        return self.signal() + noise(rng, self.array.sensors, self.snapshots)

    def bound(self):
        """(sources, 1 + order)."""
        bound = cramer_rao_bound(
            self.array,
            sample_rate_hz=self.sample_rate_hz,
            carrier_hz=self.carrier_hz,
            snapshots=self.snapshots,
            doa_deg=self.doa_deg,
            phase_coefficients=self.coefficients,
            snr_db=self.snr_db,
            phase_rad=self.phase_rad,
        )
        return np.column_stack([bound.doa_std_deg, bound.phase_std])

    def errors(self, sources):
        """(sources, 1 + order) in bounds after the best matching; infinite if the count is wrong."""
        truth = np.column_stack([self.doa_deg, self.coefficients])
        if len(sources) != len(truth):
            return np.full(truth.shape, np.inf)
        errors = np.array([[source.doa_deg, *source.phase_coefficients] for source in sources]) - truth[:, None]
        errors[..., 0] = (errors[..., 0] + 180) % 360 - 180
        errors /= self.bound()[:, None]
        return errors[linear_sum_assignment(np.minimum((errors**2).sum(2), 1e12))]

    def is_found(self, estimate):
        return bool(np.abs(self.errors(estimate.sources)).max() < 5)

    def successes(self, trials, seed=0, **options):
        rng, estimator = np.random.default_rng(seed), self.estimator(**options)
        return sum(self.is_found(estimator.estimate(self.block(rng))) for _ in range(trials))

    def with_random_sources(self, rng, count, order, spread_db=0.0, view_deg=(-55, 55)):
        """Sources whose frequencies stay in the band, with snr_db for the weakest."""
        degrees, rows = np.arange(1, order + 1), []
        while len(rows) < count:
            frequency = rng.uniform(-1, 1, order) * np.r_[0.7, np.full(order - 1, 0.6)]  # in half bands
            if np.abs(np.polyval(frequency[::-1], np.linspace(-1, 1, 101))).max() < 0.95:
                half_block_s = self.snapshots / 2 / self.sample_rate_hz
                rows.append(frequency * np.pi * self.snapshots / 2 / degrees / half_block_s**degrees)
        above_db = rng.uniform(0, spread_db, count)
        return replace(
            self,
            doa_deg=rng.uniform(*view_deg, count),
            coefficients=rows,
            snr_db=np.min(self.snr_db) + above_db - above_db.min(),
            phase_rad=rng.uniform(0, 2 * np.pi, count),
        )


def paper(snr_db, **changes):
    """The paper's four sources."""
    offset = 32 * np.pi
    coefficients = [[-offset, -12, 175, 12], [0, 150, 0, 0], [0, -150, 0, 0], [offset, 12, -175, -12]]
    return Truth([-25, -8, 8, 25], coefficients, snr_db, np.arange(4) * np.pi / 2, **changes)


def close_pair(degrees=0.0, first=0.0, second=0.0):
    """The paper's resolution scene: two equal chirps at 20 dB, this far apart in angle and in each coefficient."""
    return Truth([8, 8 + degrees], [[32 * np.pi, -150], [32 * np.pi + first, -150 + second]], 20, [0, np.pi / 2])


def lone(snr_db, **changes):
    return Truth([17], [[-35, 80, 45, -20]], snr_db, **changes)


def parts(truth, samples, work=1e9):
    """The estimator's own view of a scene: its model, a block of these samples, and the true sources."""
    band = truth.sample_rate_hz, truth.carrier_hz
    model = BlockModel(truth.array.manifold(), *band, len(truth.coefficients[0]), truth.snapshots)
    components = []
    for doa_deg, coefficients in zip(truth.doa_deg, truth.coefficients, strict=True):
        late_s = truth.array.delays_s(doa_deg).mean()
        waveform = Polynomial([0, *coefficients])(Polynomial([-late_s, model.half_block_s])).coef[1:]
        components.append(Component.at(place(doa_deg), np.r_[0, waveform, np.zeros(6 - len(waveform))]))
    return model, PlanarBlock(model, planar(samples), Budget(work)), tuple(components)
