import numpy as np
import pytest

from chirptrack.maths.model.grid import search_grid
from chirptrack.maths.model.manifold import Manifold, direction, place

LINE = [(0, m / 2) for m in range(8)]
CIRCLE = [(0.6 * np.cos(turn), 0.6 * np.sin(turn)) for turn in np.arange(8) * np.pi / 4]
PANEL = [(0, y / 2, z / 2) for y in range(4) for z in range(4)]
CUBE = [(x / 2, y / 2, z / 2) for x in range(2) for y in range(2) for z in range(2)]


def test_a_near_source_is_late_by_its_extra_distance():
    where = place(25, -40, 3.0)
    distances_m = np.linalg.norm(np.array(CUBE) - 3 * direction(where), axis=1)
    np.testing.assert_allclose(Manifold(CUBE, 2.0).delays_s(where), (distances_m - 3) / 2, atol=1e-12)


@pytest.mark.parametrize("distance_m", [2.0, np.inf])
def test_the_jacobian_is_the_slope_of_the_delays(distance_m):
    manifold, where = Manifold(CUBE, 2.0, elevation=True, near_field=True), place(25, -40, distance_m)
    slopes = (manifold.delays_s(where + 1e-6 * np.eye(3)) - manifold.delays_s(where - 1e-6 * np.eye(3))) / 2e-6
    np.testing.assert_allclose(manifold.jacobian_s(where), slopes, atol=1e-8)


@pytest.mark.parametrize(
    ("positions_m", "elevation", "behind", "in_front"),
    [
        (LINE, False, (150, 0), (30, 0)),
        (CIRCLE, True, (150, -20), (150, 20)),
        (CIRCLE, True, (10, 100), (-170, 80)),
        (PANEL, True, (-120, -20), (-60, -20)),
        (CUBE, True, (-120, -20), (-120, -20)),
    ],
)
def test_a_mirror_image_is_folded_to_the_front(positions_m, elevation, behind, in_front):
    manifold = Manifold(positions_m, 1.0, elevation)
    np.testing.assert_allclose(manifold.in_front(place(*behind)), place(*in_front), atol=1e-9)
    np.testing.assert_allclose(manifold.delays_s(place(*behind)), manifold.delays_s(place(*in_front)), atol=1e-9)


@pytest.mark.parametrize(
    ("positions_m", "elevation", "near_field"),
    [(LINE, False, False), (LINE + LINE, False, True), (CIRCLE, True, False), (PANEL, True, True), (CUBE, True, False)],
)
def test_some_beam_of_the_grid_hears_every_place(positions_m, elevation, near_field):
    manifold, rng = Manifold(positions_m, 1.0, elevation, near_field).centred(), np.random.default_rng(0)
    places = rng.uniform([-np.pi, -1.5, 0], [np.pi, 1.5, 0.25], (300, 3)) * [1, elevation, near_field]
    grid = search_grid(manifold, 1.0, 1.0)
    beams, waves = (np.exp(2j * np.pi * manifold.delays_s(each)) for each in (grid.places, places))
    assert np.abs(waves @ beams.conj().T).max(1).min() > 0.7 * len(positions_m)
    assert search_grid(manifold, 1.0, 1.0, limit=len(grid.places) - 1) is None
