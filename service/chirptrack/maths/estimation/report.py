"""From a fit to the estimate that users see: its units, error bars and quality."""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.maths.estimation import corridors
from chirptrack.maths.estimation.algorithms.passes import Outcome
from chirptrack.maths.estimation.arrays import Floats, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.echoes import mark_echoes
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels.origin import refer_to_origin
from chirptrack.maths.estimation.kernels.screening import tone_energy
from chirptrack.maths.estimation.noise.interferers import Emitter, Locator
from chirptrack.maths.estimation.result import Estimate, Interferer, Source
from chirptrack.maths.model.manifold import BEARING, CURVATURE, ELEVATION, direction, place_towards

# An angle that is not known at all is uniform over the circle, or from straight down to straight up.
_MAX_STD_DEG = {BEARING: 360 / math.sqrt(12), ELEVATION: 180 / math.sqrt(12)}
# A source this many error bars outside the field of view, but no more degrees than this, is reported on its edge.
_EDGE_STDS, _EDGE_DEG = 2.0, 5.0
# A wavefront must be curved by this many error bars to have a distance: one far source in 4,000 is.
_CURVED_STDS = 3.5


class Place(NamedTuple):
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
        misfits = [fit.levels(index).misfit_energy for index in range(len(fit.components))]
        level = _noise_level(outcome.fit, fit, misfits)
        sources = sorted(self._sources(fit, level, scale), key=lambda source: -source.amplitude)
        explained = sum(component.energy for component in fit.components)
        unexplained = sum(misfits) + outcome.surplus_energy + noise.excess_energy
        return Estimate(
            sources=mark_echoes(tuple(sources[: self._limit]), fit.model.sample_rate_hz, fit.model.snapshots),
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
        units = self._units[: len(covariance)]
        return self._place(place[self._model.manifold.free] * units, covariance * units * units[:, None])[0]

    def _sources(self, fit: Fit, level: float, scale: float) -> list[Source]:
        model, places, sources = self._model, len(self._model.manifold.free), []
        if not fit.components:
            return []
        disturbances = [_error_levels(fit, index, level) for index in range(len(fit.components))]
        parameters = np.array([component.parameters for component in fit.components])
        values, covariances, phases_rad = refer_to_origin(
            parameters, fit.normal, np.array(disturbances), model.origin, model.geometry, self._units
        )
        for index, component in enumerate(fit.components):
            place, covariance = self._place(values[index], covariances[index])
            doa_deg = model.manifold.bearing_in_view_deg(place.doa_deg, min(_EDGE_STDS * place.doa_std_deg, _EDGE_DEG))
            if doa_deg is None or not component.energy > 0:
                continue
            coefficients, amplitude = values[index, places:].tolist(), component.amplitude
            duty = 1.0 if component.envelope is None else float(component.envelope.mean()) ** 2
            sources.append(
                Source(
                    doa_deg=doa_deg,
                    doa_std_deg=place.doa_std_deg,
                    phase_coefficients=tuple(coefficients),
                    phase_std=tuple([math.sqrt(max(covariance[k][k], 0.0)) for k in range(1, len(covariance))]),
                    frequency_hz=model.carrier_hz + coefficients[0] / (2 * math.pi),
                    chirp_rate_hz_per_s=coefficients[1] / math.pi if model.order > 1 else 0.0,
                    amplitude=abs(amplitude) * scale,
                    phase_rad=math.remainder(
                        math.atan2(amplitude.imag, amplitude.real) + phases_rad.item(index), math.tau
                    ),
                    snr_db=10 * math.log10(abs(amplitude) ** 2 / level),
                    fit_quality=duty * component.energy / (component.energy + fit.levels(index).misfit_energy),
                    covariance=tuple(map(tuple, covariance)),
                    elevation_deg=place.elevation_deg,
                    elevation_std_deg=place.elevation_std_deg,
                    distance_m=place.distance_m,
                    distance_std_m=place.distance_std_m,
                    duty=duty,
                    doa_misfit_std_deg=place.doa_std_deg * math.sqrt(1 - level / disturbances[index][0]),
                )
            )
        return sources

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

    def _place(self, values: Floats, covariance: Floats) -> tuple[Place, list[list[float]]]:
        """From values that start with the free coordinates: the place, and the covariance less all but the bearing."""
        free = self._model.manifold.free
        if len(free) > 1:
            values, covariance = self._seen_from_origin(values, covariance)
        stds = {}
        for row, coordinate in enumerate(free):
            std = math.sqrt(max(covariance.item(row, row), 0.0))
            stds[coordinate] = min(std, _MAX_STD_DEG.get(coordinate, math.inf))
            if std > stds[coordinate]:
                covariance[row] *= stds[coordinate] / std
                covariance[:, row] *= stds[coordinate] / std
        place = Place(values.item(0), stds[BEARING])
        if len(free) == 1:
            return place, covariance.tolist()
        if ELEVATION in free:
            place = place._replace(elevation_deg=values.item(1), elevation_std_deg=stds[ELEVATION])
        if CURVATURE in free and (curvature := values.item(len(free) - 1)) > _CURVED_STDS * stds[CURVATURE]:
            place = place._replace(distance_m=1 / curvature, distance_std_m=stds[CURVATURE] / curvature**2)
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
    return min(fit.levels(index).outer for index in range(len(misfits))) if any(misfits) else fit.level


def _error_levels(fit: Fit, index: int, level: float) -> tuple[float, float]:
    model, component, levels = fit.model, fit.components[index], fit.levels(index)
    if component.envelope is not None:  # which weights the fit, so a pulse feels only what happens while it is on
        levels = corridors.levels(model, fit.residual * component.envelope, component)
    return corridors.error_levels(levels.table, model.channels, len(model.manifold.free), model.order, level)


def _interference_db(fit: Fit) -> float:
    """A DC spike is the receiver's own, and does not count."""
    noise, projection = fit.block.noise, fit.block.noise.projection
    if not (noise.terms or noise.blanked_share or (projection and projection.is_clutter)):
        return 0.0
    unwhitened = fit.block.of(fit.block.samples).fit(
        tuple(each._replace(misfit=None) for each in fit.components), steps=0
    )
    energy = unwhitened.cost
    if projection and len(projection.waveforms) and not projection.is_clutter:
        energy -= tone_energy(unwhitened.residual, planar(projection.waveforms[0])[None])
    return 10 * math.log10(max(energy / fit.model.samples / fit.level, 1.0))
