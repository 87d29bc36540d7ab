"""Which angles are reported, and as what."""

import math

from chirptrack.model.array import Array


def reported_deg(array: Array, angle_rad: float, slack_deg: float = 0.0) -> float | None:
    """The angle, or its mirror image in a line of sensors, within the field of view; None if it is outside.

    An angle that is at most slack_deg outside is put on the edge.
    """
    low_deg, high_deg = array.field_of_view_deg
    middle_deg, reach_deg = (low_deg + high_deg) / 2, (high_deg - low_deg) / 2
    angle_deg = math.degrees(angle_rad)
    off_deg = math.remainder(angle_deg - middle_deg, 360)
    if abs(off_deg) > reach_deg and array.broadside_deg is not None:
        off_deg = min(off_deg, math.remainder(2 * array.broadside_deg + 180 - angle_deg - middle_deg, 360), key=abs)
    if abs(off_deg) > reach_deg + slack_deg + 1e-9:
        return None
    return middle_deg + min(max(off_deg, -reach_deg), reach_deg)
