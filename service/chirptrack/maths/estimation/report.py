"""From a fit to the estimate that users see: its units, error bars and quality."""

import cmath
import math
from itertools import repeat
from operator import mul

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from chirptrack.maths.estimation.algorithms.passes import Outcome
from chirptrack.maths.estimation.arrays import Floats, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.corridors import Levels
from chirptrack.maths.estimation.echoes import mark_echoes
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels.origin import refer_to_origin
from chirptrack.maths.estimation.kernels.screening import tone_energy
from chirptrack.maths.estimation.noise.interferers import Emitter, Locator
from chirptrack.maths.estimation.result import Estimate, Interferer, Source, filled
from chirptrack.maths.model.manifold import BEARING, CURVATURE, ELEVATION, direction, place_towards

# An angle that is not known at all is uniform over the circle, or from straight down to straight up.
_MAX_STD_DEG = {BEARING: 360 / math.sqrt(12), ELEVATION: 180 / math.sqrt(12)}
# A source this many error bars outside the field of view, but no more degrees than this, is reported on its edge.
_EDGE_STDS, _EDGE_DEG = 2.0, 5.0
# A wavefront must be curved by this many error bars to have a distance: one far source in 4,000 is.
_CURVED_STDS = 3.5


class Place(Struct, frozen=True):
    doa_deg: float
    doa_std_deg: float
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None
    distance_m: float | None = None
    distance_std_m: float | None = None


class Reporter:
    def __init__(self, model: BlockModel, method: str, limit: int) -> None:
        self._model, self._method, self._limit, self._locator = model, method, limit, Locator(model)
        place_units = np.array([180 / math.pi, 180 / math.pi, 1 / model.physical.radius_m])[model.manifold.free]
        self._units = np.r_[place_units, model.half_block_s ** -np.arange(1.0, model.order + 1)]

    def report(self, outcome: Outcome, scale: float, refined: bool) -> Estimate:
        """scale is the amplitude that was divided out of the block."""
        fit, noise = outcome.fit.with_misfit(), outcome.fit.block.noise
        misfits = [levels.misfit_energy for levels in fit.levels]
        level = _noise_level(outcome.fit, fit, misfits)
        explained = sum([component.energy for component in fit.components])
        unexplained = sum(misfits) + outcome.surplus_energy + noise.excess_energy
        return filled(
            Estimate,
            sources=self.sources(fit, level, scale) if misfits else (),
            noise_power=level * scale * scale,
            method=self._method,
            refined=refined,
            fit_quality=explained / (explained + unexplained) if unexplained else 1.0,
            interferers=tuple(self._interferer(each, level) for each in self._locator.emitters(noise))
            if noise.terms
            else (),
            interference_db=_interference_db(fit),
            blanked_fraction=noise.blanked_share,
            cut_short=fit.block.budget.cut_short,
        )

    def place(self, place: Floats, covariance: Floats) -> Place:
        """A place in the model's units, with the covariance of its free coordinates, as users see it."""
        units, free = self._units.tolist()[: len(covariance)], self._model.manifold.free
        values = [place.item(coordinate) * unit for coordinate, unit in zip(free, units, strict=True)]
        rows = zip(covariance.tolist(), units, strict=True)
        return self._place(values, [[unit * each for each in map(mul, row, units)] for row, unit in rows])[0]

    def sources(self, fit: Fit, level: float, scale: float) -> tuple[Source, ...]:
        """The strongest of those in the field of view."""
        model, count, size = self._model, len(fit.components), len(self._units)
        disturbances, covariances = fit.disturbances(level), np.empty((count, size, size))
        values, stds, phases_rad = np.empty((count, size)), np.empty((count, size)), np.empty(count)
        refer_to_origin(
            fit.parameters, fit.normal, disturbances, model.geometry, self._units, values, stds, covariances, phases_rad
        )
        columns = values.tolist(), stds.tolist(), covariances.tolist(), phases_rad.tolist(), disturbances.tolist()
        sources = list(map(self._source, fit.components, *columns, fit.levels, repeat(level), repeat(scale)))
        ranked = sorted([(source.amplitude, row, source) for row, source in enumerate(sources) if source], reverse=True)
        strongest = {row: source for _, row, source in ranked[: self._limit]}
        return mark_echoes(strongest, values, covariances, model.order, 2 * model.half_block_s, model.snapshots)

    def _source(
        self,
        component: Component,
        values: list[float],
        stds: list[float],
        covariance: list[list[float]],
        phase_rad: float,
        disturbances: list[float],
        levels: Levels,
        level: float,
        scale: float,
    ) -> Source | None:
        """From what `refer_to_origin` gives; None if it is outside the field of view."""
        model, (place, covariance) = self._model, self._place(values, covariance)
        doa_deg, (low_deg, high_deg) = place.doa_deg, model.manifold.view_deg
        if not low_deg <= doa_deg <= high_deg:
            edge_deg = model.manifold.bearing_in_view_deg(doa_deg, min(_EDGE_STDS * place.doa_std_deg, _EDGE_DEG))
            if edge_deg is None:
                return None
            doa_deg = edge_deg
        if not component.energy > 0:
            return None
        coefficients, amplitude = tuple(values[-model.order :]), abs(component.amplitude)
        duty = 1.0 if component.envelope is None else float(component.envelope.mean()) ** 2
        return filled(
            Source,
            doa_deg=doa_deg,
            doa_std_deg=place.doa_std_deg,
            phase_coefficients=coefficients,
            phase_std=tuple(stds[-model.order :]),
            frequency_hz=model.carrier_hz + coefficients[0] / math.tau,
            chirp_rate_hz_per_s=coefficients[1] / math.pi if model.order > 1 else 0.0,
            amplitude=amplitude * scale,
            phase_rad=math.remainder(cmath.phase(component.amplitude) + phase_rad, math.tau),
            snr_db=10 * math.log10(amplitude * amplitude / level),
            fit_quality=duty * component.energy / (component.energy + levels.misfit_energy),
            covariance=tuple(map(tuple, covariance)),
            elevation_deg=place.elevation_deg,
            elevation_std_deg=place.elevation_std_deg,
            distance_m=place.distance_m,
            distance_std_m=place.distance_std_m,
            echo_of=None,
            duty=duty,
            doa_misfit_std_deg=place.doa_std_deg * math.sqrt(1 - level / disturbances[0]),
        )

    def _interferer(self, emitter: Emitter, level: float) -> Interferer:
        place = self.place(emitter.place, emitter.covariance)
        doa_deg = self._model.manifold.bearing_in_view_deg(place.doa_deg)
        return Interferer(
            math.remainder(place.doa_deg, 360) if doa_deg is None else doa_deg,
            place.doa_std_deg,
            10 * math.log10(emitter.power / level),
            place.elevation_deg,
            place.elevation_std_deg,
        )

    def _place(self, row: list[float], matrix: list[list[float]]) -> tuple[Place, list[list[float]]]:
        """From values that start with the free coordinates: the place, and the covariance less all but the bearing."""
        free = self._model.manifold.free
        if len(free) == 1 and 0 <= matrix[0][0] <= _MAX_STD_DEG[BEARING] ** 2:
            return Place(row[0], math.sqrt(matrix[0][0])), matrix
        values, covariance = np.array(row), np.array(matrix)
        if len(free) > 1:
            values, covariance = self._seen_from_origin(values, covariance)
        stds = {}
        for k, coordinate in enumerate(free):
            std = math.sqrt(max(covariance.item(k, k), 0.0))
            stds[coordinate] = min(std, _MAX_STD_DEG.get(coordinate, math.inf))
            if std > stds[coordinate]:
                covariance[k] *= stds[coordinate] / std
                covariance[:, k] *= stds[coordinate] / std
        place = Place(values.item(0), stds[BEARING])
        if ELEVATION in free:
            place = replace(place, elevation_deg=values.item(1), elevation_std_deg=stds[ELEVATION])
        if CURVATURE in free and (curvature := values.item(len(free) - 1)) > _CURVED_STDS * stds[CURVATURE]:
            place = replace(place, distance_m=1 / curvature, distance_std_m=stds[CURVATURE] / curvature**2)
        kept = [0, *range(len(free), len(values))]
        return place, covariance[kept][:, kept].tolist()

    def _seen_from_origin(self, values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Fold a mirror image to the front, and see a near source from the origin and not from the centroid."""
        model, free, step = self._model, self._model.manifold.free, 1e-7
        units, places = self._units[: len(free)], np.zeros((1 + len(free), 3))
        places[:, free] = values[: len(free)] / units + step * np.eye(1 + len(free), len(free), -1)
        places = model.manifold.in_front(places)
        if CURVATURE in free:
            vectors = direction(places) - places[:, CURVATURE, None].clip(0) * model.origin
            places = place_towards(vectors, places[:, CURVATURE] / np.linalg.norm(vectors, axis=1))
        moves = places[1:, free] - places[0, free]
        moves[:, 0] = (moves[:, 0] + np.pi) % (2 * np.pi) - np.pi
        jacobian, values = np.eye(len(values)), values.copy()
        jacobian[: len(free), : len(free)] = moves.T / step * units[:, None] / units
        values[: len(free)] = places[0, free] * units
        return values, jacobian @ covariance @ jacobian.T


def _noise_level(fit: Fit, with_misfit: Fit, misfits: list[float]) -> float:
    if with_misfit is not fit:  # taking the misfit out took the noise in its corridor too
        return fit.level / (1 - min(0.5, sum(map(bool, misfits)) * 2 * fit.model.corridor_bins / fit.model.snapshots))
    return min(levels.outer for levels in fit.levels) if any(misfits) else fit.level


def _interference_db(fit: Fit) -> float:
    """A DC spike is the receiver's own, and does not count."""
    noise, projection = fit.block.noise, fit.block.noise.projection
    if not (noise.terms or noise.blanked_share or (projection and projection.is_clutter)):
        return 0.0
    unwhitened = fit.block.of(fit.block.samples).fit(tuple(each.with_misfit(None) for each in fit.components), steps=0)
    energy = unwhitened.cost
    if projection and len(projection.waveforms) and not projection.is_clutter:
        energy -= tone_energy(unwhitened.residual, planar(projection.waveforms[0])[None])
    return 10 * math.log10(max(energy / fit.model.samples / fit.level, 1.0))
