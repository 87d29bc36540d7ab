"""From a fit to the estimate that users see: its units, error bars and quality."""

import functools
import math

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from chirptrack.maths.detections import Detections, Interferer, Table, blank_sources
from chirptrack.maths.estimation.ambiguity import Ambiguity
from chirptrack.maths.estimation.arrays import Floats, Ints, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.counting import remainder
from chirptrack.maths.estimation.fit import Fit
from chirptrack.maths.estimation.kernels.screening import tone_energy
from chirptrack.maths.estimation.kernels.sources import fill_sources, place_of, refer_sources
from chirptrack.maths.estimation.noise.interferers import Emitter, Locator
from chirptrack.maths.estimation.noise.model import Noise
from chirptrack.maths.model.manifold import CURVATURE, direction, place_towards

_NO_INDICES = np.empty(0, int)


class Outcome(Struct, frozen=True):
    """What a method makes of a block."""

    fit: Fit
    unfitted_energy: float = 0.0
    """Of sources that are left in the residual, because the count was met or the work ran out."""
    noise_fits: list[int] | None = None
    """As `Count.noise_fits` gives them."""
    ambiguities: dict[int, Ambiguity] = field(default_factory=dict)
    """Of the sources that have any, by their indices."""


class ReportedPlace(Struct, frozen=True):
    doa_deg: float
    doa_std_deg: float
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None
    distance_m: float | None = None
    distance_std_m: float | None = None


class Tabulator:
    def __init__(self, model: BlockModel, method: str, limit: int) -> None:
        self._model, self._method, self._limit, self._locator = model, method, limit, Locator(model)
        self._free = np.array(model.manifold.free)
        place_units = np.array([180 / math.pi, 180 / math.pi, 1 / model.physical.radius_m])[self._free]
        self._place_units, self._place_squares = place_units, np.outer(place_units, place_units)
        self._units = np.r_[place_units, model.half_block_s ** -np.arange(1.0, model.order + 1)]
        self._view, self._room_for = model.manifold.view, functools.cache(self._make_room)

    def report(self, outcome: Outcome, scale: float, refined: bool) -> Detections:
        """scale is the amplitude that was divided out of the block."""
        fit, noise = outcome.fit.with_misfit(), outcome.fit.block.noise
        misfits = [levels.misfit_energy for levels in fit.levels]
        level = _noise_level(outcome.fit, fit, misfits)
        explained = sum(fit.energies)
        unexplained = sum(misfits) + outcome.unfitted_energy + noise.excess_energy
        sources, indices = self.sources(fit, level, scale) if misfits else (blank_sources(0), _NO_INDICES)
        for row, index in enumerate(indices.tolist() if outcome.ambiguities else ()):
            if index in outcome.ambiguities and index not in (outcome.noise_fits or ()):
                outcome.ambiguities[index].mark(sources[row])
        emitters = self._locator.emitters(noise) if noise.terms else []
        if (noise_fits := outcome.noise_fits) is not None and (noise_fits or noise.terms):
            loud = self._loud_directions(emitters, noise, level, scale)
            sources = remainder.made_up(self._model, sources, np.isin(indices, noise_fits), loud, self._limit)
        return Detections(
            sources=sources,
            order=self._model.order,
            noise_power=level * scale * scale,
            method=self._method,
            refined=refined,
            fit_quality=explained / (explained + unexplained) if unexplained else 1.0,
            interferers=tuple([self._interferer(each, level) for each in emitters]),
            interference_db=_interference_db(fit),
            blanked_fraction=noise.blanked_share,
            cut_short=fit.block.budget.cut_short,
        )

    def place(self, place: Floats, covariance: Floats) -> ReportedPlace:
        """A place in the model's units, with the covariance of its free coordinates, as users see it."""
        free = self._free
        values, covariance = place.take(free) * self._place_units, covariance * self._place_squares
        if len(free) > 1:
            values, covariance = self._seen_from_origin(values, covariance)
        doa_deg, doa_std_deg, *rest = place_of(values, covariance, free)
        return ReportedPlace(doa_deg, doa_std_deg, *[None if math.isnan(each) else each for each in rest])

    def sources(self, fit: Fit, level: float, scale: float) -> tuple[Table, Ints]:
        """The strongest of those in the field of view, and their indices in the fit."""
        model, count, size = self._model, fit.count, len(self._units)
        envelopes, table, indices = model.envelopes(fit.impaired), blank_sources(count), np.empty(count, int)
        at_origin = values, covariances, _, _ = self._room_for(count)
        tables = fit.corridor_tables(envelopes)
        refer_sources(fit.parameters, fit.normal, tables, level, model.geometry, self._units, *at_origin)
        if size > 1 + model.order:
            for row in range(count):
                values[row], covariances[row] = self._seen_from_origin(values[row], covariances[row])
        strengths = fit.amplitudes, np.array([levels.misfit_energy for levels in fit.levels]), envelopes
        units = model.carrier_hz, 2 * model.half_block_s, scale, level
        rows = fill_sources(*at_origin, *strengths, model.geometry, self._view, units, self._limit, table, indices)
        return table[:rows], indices[:rows]

    def _make_room(self, count: int) -> tuple[Floats, Floats, Floats, Floats]:
        """For what `refer_sources` writes."""
        size = len(self._units)
        return np.empty((count, size)), np.empty((count, size, size)), np.empty(count), np.empty((count, 2))

    def _interferer(self, emitter: Emitter, level: float) -> Interferer:
        place = self.place(emitter.place, emitter.covariance)
        if lobes := emitter.ambiguity:
            place = replace(place, doa_std_deg=math.hypot(place.doa_std_deg, lobes.doa_spread_deg))
            if (std_deg := place.elevation_std_deg) is not None:
                place = replace(place, elevation_std_deg=math.hypot(std_deg, lobes.elevation_spread_deg))
        doa_deg = self._model.manifold.bearing_in_view_deg(place.doa_deg)
        return Interferer(
            math.remainder(place.doa_deg, 360) if doa_deg is None else doa_deg,
            place.doa_std_deg,
            10 * math.log10(emitter.power / level),
            place.elevation_deg,
            place.elevation_std_deg,
        )

    def _loud_directions(self, emitters: list[Emitter], noise: Noise, level: float, scale: float) -> list[Table]:
        """Those in the field of view, each as a source. One that barely stands out may be diffuse noise."""
        model, locator, rows = self._model, self._locator, []
        clear = emitters or locator.wavefronts(noise)
        for each in clear or locator.wavefronts(noise, contrast=0.0):
            if model.is_in_view(each.place):
                in_its_lobe = self._interferer(each._replace(ambiguity=None), level)
                row = remainder.as_source(model, in_its_lobe, locator.frequency_hz(each, noise), level * scale**2)
                if clear and each.ambiguity:
                    each.ambiguity.mark(row)
                rows.append(row if clear else remainder.as_noise(model, row))
        return rows

    def _seen_from_origin(self, values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Fold a mirror image to the front, and see a near source from the origin and not from the centroid."""
        model, free, step = self._model, self._model.manifold.free, 1e-7
        units, places = self._place_units, np.zeros((1 + len(free), 3))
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
    impaired = tuple(each.with_misfit(None) for each in fit.impaired)
    unwhitened = fit.block.of(fit.block.samples).descend(fit.parameters.copy(), impaired, steps=0)
    energy = unwhitened.cost
    if projection and len(projection.waveforms) and not projection.is_clutter:
        energy -= tone_energy(unwhitened.residual, planar(projection.waveforms[0])[None])
    return 10 * math.log10(max(energy / fit.model.samples / fit.level, 1.0))
