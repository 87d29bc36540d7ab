"""The paper's two algorithms as one would first write them: vectorised NumPy, with SciPy's BFGS.

It keeps the paper's settings, with the three mendings of docs/chirps.md without which most trials fail: a second
threshold, a wider angle interval and the squared numerator. A source is a row of (angle in radians, coefficients).
"""

import numpy as np
from scipy import ndimage, optimize

WINDOW, BINS, DRAWS = 16, 64, 500


class PlainPaper:
    """For a uniform line, with the count of sources and the order given by a tests.support.blocks.Truth."""

    def __init__(self, truth):
        self.count, self.order = np.shape(truth.coefficients)
        self.sensors, self.rate_hz = truth.array.sensors, truth.sample_rate_hz
        self.travel_s = truth.array.positions_m[:, 1, None] / truth.array.speed_m_s
        self.times_s = (np.arange(truth.snapshots) - truth.snapshots // 2) / self.rate_hz
        self.carrier_rad_s, self.degrees = 2 * np.pi * truth.carrier_hz, np.arange(1, self.order + 1)
        self.rng = np.random.default_rng(0)

    def low_cost(self, block):
        """Algorithm 2."""
        points, sources = self._support(block), []
        while len(sources) < self.count and len(points):
            nearby, beam = self._dominant(points)
            coefficients = self._draws(points[nearby])
            draws = np.column_stack([self.rng.uniform(*self._intervals(coefficients, beam)), coefficients])
            angle, *chosen = draws[np.argmax(np.abs(self._steering(draws).conj() @ block.ravel()))]
            slopes = self._slopes(points[:, 1])
            corridor = nearby & (np.abs(slopes @ chosen - points[:, 2]) <= 2 * np.pi * self.rate_hz / WINDOW)
            sources.append([angle, *np.linalg.lstsq(slopes[corridor], points[corridor, 2])[0]])
            points = points[~corridor]
        return self._gradient_search(block.ravel(), np.array(sources))

    def sequential(self, block):
        """Algorithm 1."""
        stacked, sources = block.ravel(), np.empty((0, 1 + self.order))
        while len(sources) < self.count:
            basis = np.linalg.qr(self._steering(sources).T)[0]
            residual = stacked - basis @ (basis.conj().T @ stacked)
            points = self._support(residual.reshape(block.shape))
            nearby, beam = self._dominant(points)
            coefficients = self._draws(points[nearby])
            low, high = self._intervals(coefficients, beam)
            grid = np.array(
                [
                    [a, *c]
                    for c, lo, hi in zip(coefficients, low, high, strict=True)
                    for a in np.arange(lo, hi + 1e-9, np.pi / 180)
                ]
            )
            gains = []
            for part in np.array_split(grid, 1 + len(grid) // DRAWS):
                matched = self._steering(part).conj()
                unexplained = stacked.size - np.sum(np.abs(matched @ basis) ** 2, axis=1)
                gains.append(np.abs(matched @ residual) ** 2 / np.maximum(unexplained, 1e-6))
            sources = self._gradient_search(stacked, np.vstack([sources, grid[np.argmax(np.concatenate(gains))]]))
        return sources

    def _support(self, block):
        """Rows of (beam, time, frequency)."""
        starts = np.arange(block.shape[1] - WINDOW + 1)
        cube = np.abs(np.fft.fft2(block[:, starts[:, None] + np.arange(WINDOW)], (self.sensors, BINS), axes=(0, 2)))
        peaks = cube == ndimage.maximum_filter(cube, (3, 1, 3), mode="wrap")
        beam, start, place = np.nonzero(peaks & (cube >= np.quantile(cube, 0.9)) & (2 * cube >= cube.max()))
        frequencies = 2 * np.pi * np.fft.fftfreq(BINS, 1 / self.rate_hz)
        return np.column_stack([beam, self.times_s[start] + (WINDOW - 1) / (2 * self.rate_hz), frequencies[place]])

    def _dominant(self, points):
        beam = np.argmax(np.bincount(points[:, 0].astype(int)))
        return (points[:, 0] - beam + 1) % self.sensors <= 2, beam

    def _slopes(self, times_s):
        return self.degrees * np.power.outer(times_s, self.degrees - 1)

    def _draws(self, points):
        parts = np.digitize(points[:, 1], np.linspace(points[:, 1].min(), points[:, 1].max(), self.order + 1)[1:-1])
        pools = [points[parts == part] if (parts == part).any() else points for part in range(self.order)]
        drawn = np.stack([pool[self.rng.integers(len(pool), size=DRAWS)] for pool in pools], axis=1)
        return np.einsum("dkp,dp->dk", np.linalg.pinv(self._slopes(drawn[..., 1])), drawn[..., 2])

    def _intervals(self, coefficients, beam):
        frequencies = np.clip(self.carrier_rad_s + self._slopes(self.times_s) @ coefficients.T, 1, None)
        edges = -2 * np.pi * (np.fft.fftfreq(self.sensors)[beam] + np.array([-0.5, 0.5]) / self.sensors)
        sines = np.clip(edges[:, None, None] / (frequencies * self.travel_s[1]), -1, 1)
        return np.arcsin(sines.min((0, 1))), np.arcsin(sines.max((0, 1)))

    def _delays_s(self, sources):
        return np.sin(sources[:, 0, None, None]) * self.travel_s

    def _steering(self, sources):
        """(sources, sensors * snapshots)."""
        delays_s = self._delays_s(sources)
        local_s = self.times_s - delays_s
        phase_rad = np.zeros_like(local_s)
        for degree in self.degrees[::-1]:
            phase_rad += sources[:, degree, None, None]
            phase_rad *= local_s
        return np.exp(1j * (phase_rad - self.carrier_rad_s * delays_s)).reshape(-1, self.sensors * len(self.times_s))

    def _gradient_search(self, stacked, start):
        units = np.r_[0.1, float(self.times_s[-1]) ** -self.degrees]

        def cost_and_gradient(vector):
            sources = vector.reshape(start.shape) * units
            steering = self._steering(sources)
            amplitudes = np.linalg.lstsq(steering.T, stacked)[0]
            residual = stacked - amplitudes @ steering
            local_s = self.times_s - self._delays_s(sources)
            pulls = 2 * (amplitudes[:, None] * steering * residual.conj()).imag.reshape(local_s.shape)
            gradient, frequency, power = np.empty_like(sources), self.carrier_rad_s, np.ones_like(local_s)
            for degree in self.degrees:
                frequency = frequency + degree * sources[:, degree, None, None] * power
                power = power * local_s
                gradient[:, degree] = np.sum(pulls * power, axis=(1, 2))
            gradient[:, 0] = -np.cos(sources[:, 0]) * np.sum(pulls * frequency * self.travel_s, axis=(1, 2))
            return np.mean(np.abs(residual) ** 2), (gradient * units).ravel() / stacked.size

        best = optimize.minimize(cost_and_gradient, (start / units).ravel(), method="BFGS", jac=True)
        return best.x.reshape(start.shape) * units
