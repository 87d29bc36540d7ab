"""A place from times of arrival, by weighted least squares on the manifold's delays."""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.maths.estimation.ambiguity import Ambiguity, ambiguity, have_slipped
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.model.grid import search_grid
from chirptrack.maths.model.manifold import BEARING, Manifold, direction

# The starting grid is for a wave as long as the array's radius, and so many of its best places are followed.
_GRID_STEP_RAD, _STARTS, _STEPS = 1.0, 8, 12
_LONGEST_STEP = 0.3
# Places whose misfit is within this many variances of the best are as good, such as a flat array's mirror image.
_TIE = 9.0
# Arrivals that no place explains to this share of the array's radius are not of one source.
_MAX_MISFIT = 0.1
# With no sensor to spare, misfit cannot show. Paths are then taken to be wrong by this share of the radius.
_UNCHECKED = 0.01
# A misfit with few degrees of freedom is itself in doubt; see corridors.py.
_STUDENT = 2.5


class Location(NamedTuple):
    place: Floats
    covariance: Floats
    lag: float
    """At the centroid."""
    ambiguity: Ambiguity | None


class Multilateration:
    def __init__(self, model: BlockModel) -> None:
        grid = search_grid(model.manifold, model.manifold.speed_m_s, _GRID_STEP_RAD, limit=4096)
        assert grid is not None
        self._model, self._places = model, grid.places

    def locate(self, heard: np.ndarray, lags: Floats, variances: Floats) -> Location | None:
        """From the sensors that heard it, if any place fits."""
        whole = self._model.manifold
        manifold = Manifold(
            whole.positions_m[heard], whole.speed_m_s, whole.elevation, whole.near_field, whole.view_deg
        )
        lags, spare = lags[heard], max(heard.sum() - 1 - len(manifold.free), 0)
        places, costs, _ = self._minima(manifold, lags, np.ones(len(lags)))
        if math.sqrt(costs.min() / len(lags)) * manifold.speed_m_s > _MAX_MISFIT:
            return None
        # Curvature that was not asked for, and errors of position, disturb every sensor alike.
        misfit = costs.min() / spare * (1 + _STUDENT / spare) if spare else (_UNCHECKED / manifold.speed_m_s) ** 2
        weights = 1 / np.maximum(variances[heard], misfit)
        places, costs, information = self._minima(manifold, lags, weights)
        facing = direction(places) @ direction(np.array([math.radians(sum(whole.view_deg) / 2), math.pi / 4, 0]))
        ties = np.flatnonzero(costs <= costs.min() + _TIE)
        best = max(ties, key=lambda i: (self._model.is_in_view(places[i]), facing[i].round(1), -costs[i]))
        lag = np.average(lags - manifold.delays_s(places[best]), weights=weights)
        covariance = np.linalg.inv(information[best])
        elsewhere = self._elsewhere(places[best], covariance, places, (costs - costs[best]) / 2)
        return Location(places[best], covariance, float(lag), elsewhere)

    def _elsewhere(self, place: Floats, covariance: Floats, minima: Floats, losses: Floats) -> Ambiguity | None:
        """The carrier's lobes play no part, but the sensors that heard a sweep may leave it several bearings."""
        model = self._model
        turns_rad = (minima[:, BEARING] - place[BEARING] + math.pi) % math.tau - math.pi
        phases_rad = model.carrier * (model.manifold.delays_s(minima) - model.manifold.delays_s(place))
        is_other = (turns_rad**2 > _TIE * covariance[0, 0]) & have_slipped(phases_rad) & model.are_in_view(minima)
        # Several starts end in each minimum.
        _, firsts = np.unique(direction(minima[is_other]).round(2), axis=0, return_index=True)
        return ambiguity(model, place, minima[is_other][firsts], losses[is_other][firsts])

    def _minima(self, manifold: Manifold, lags: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Gauss-Newton from several starts: the places, their weighted squared errors and their normal matrices."""

        def centred(values: Floats) -> Floats:
            return (values - (values @ weights / weights.sum())[..., None]) * np.sqrt(weights)

        free, (low, high) = manifold.free, self._model.manifold.limits[manifold.free].T
        scale = weights.sum() / manifold.speed_m_s**2 * np.eye(len(free))
        places = self._places[np.argsort((centred(lags - manifold.delays_s(self._places)) ** 2).sum(1))[:_STARTS]]
        for _ in range(_STEPS):
            slopes, errors = centred(manifold.jacobian_s(places)), centred(lags - manifold.delays_s(places))
            information = slopes @ slopes.transpose(0, 2, 1)
            steps = np.linalg.solve(information + 1e-6 * scale, slopes @ errors[..., None])[..., 0]
            now = places[:, free]
            places[:, free] += steps.clip(-_LONGEST_STEP, _LONGEST_STEP).clip(0.7 * (low - now), 0.7 * (high - now))
        return places, (centred(lags - manifold.delays_s(places)) ** 2).sum(1), information + 1e-15 * scale
