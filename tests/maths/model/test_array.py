import numpy as np
import pytest

from chirptrack import Array, InputError


def test_a_positive_angle_reaches_sensor_zero_of_a_line_first():
    delays_s = Array.uniform_linear(3, 1.5, 1500).delays_s(30)
    np.testing.assert_allclose(delays_s, [0, 0.0005, 0.001])


def test_x_is_boresight_and_angles_grow_clockwise():
    ahead_and_left = Array([(343, 0), (0, 343), (0, 0)], 343)
    np.testing.assert_allclose(ahead_and_left.delays_s([0, -90]), [[-1, 0, 0], [0, -1, 0]], atol=1e-12)


def test_heights_are_kept_only_where_there_are_any():
    assert Array([(0, 0, 0), (0, 1, 0)]).positions_m.shape == (2, 2)
    raised = Array([(0, 0, 0), (0, 343, 0), (0, 0, 343)], 343)
    assert not raised.is_level and raised.manifold().elevation and raised.field_of_view_deg == (-90, 90)
    np.testing.assert_allclose(raised.delays_s(0, 30), [0, 0, -0.5], atol=1e-12)


def test_a_circle_is_numbered_clockwise_from_boresight():
    np.testing.assert_allclose(Array.uniform_circular(4, 2).positions_m, [[2, 0], [0, -2], [-2, 0], [0, 2]], atol=1e-12)


@pytest.mark.parametrize(
    ("positions_m", "view_deg"),
    [
        ([(0, 0), (0, 1), (0, 3)], (-90, 90)),
        ([(0, 0), (1, 0)], (0, 180)),
        ([(0, 0), (1, 1)], (-45, 135)),
        ([(0, 0), (1, 0), (0, 1)], (-180, 180)),
    ],
)
def test_the_default_view_is_all_that_the_layout_can_tell_apart(positions_m, view_deg):
    assert Array(positions_m).field_of_view_deg == pytest.approx(view_deg)


def test_grating_lobes_are_named_unless_the_view_excludes_them():
    assert Array.uniform_linear(8, 1.5, 1500).ambiguities(450) == []
    assert Array.uniform_circular(5, 0.4).ambiguities(3e8) == []
    assert "grating lobes at 900 Hz" in Array.uniform_linear(8, 1.5, 1500).ambiguities(900)[0]
    assert Array.uniform_linear(8, 1.5, 1500, (-25, 25)).ambiguities(900) == []


def test_a_view_of_both_sides_of_a_line_is_warned_of():
    assert "mirror" in Array.uniform_linear(8, 1.5, 1500, (-180, 180)).ambiguities(450)[0]
    assert Array.uniform_linear(8, 1.5, 1500, (90, 270)).ambiguities(450) == []


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Array.uniform_linear(0, 1), "sensors = 0.*1 to 128"),
        (lambda: Array.uniform_linear(1, 1).require_bearings(), "sensors = 1.*2 or more"),
        (lambda: Array.uniform_linear(129, 1), "sensors = 129"),
        (lambda: Array.uniform_linear(4, -1), "spacing_m = -1"),
        (lambda: Array.uniform_circular(4, float("nan")), "radius_m = nan"),
        (lambda: Array.uniform_linear(4, 1, 0), "speed_m_s = 0"),
        (lambda: Array.uniform_linear(4, 1, 1, (10, -10)), "field_of_view_deg"),
        (lambda: Array([(0, 0), (0, 0)]), "same place"),
        (lambda: Array([(0, 0), (0, 1, 0)]), r"\[x, y\]"),
        (lambda: Array.uniform_linear(4, "1"), "spacing_m = 1"),
        (lambda: Array.uniform_linear(4, 1, None), "speed_m_s = None"),
        (lambda: Array.uniform_linear(4, 1, 1, 90), "field_of_view_deg = 90"),
    ],
)
def test_a_bad_layout_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()
