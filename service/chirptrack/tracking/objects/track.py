"""The records that the object tracker's kernels share. Places are from the radar, and velocities over the ground."""

from typing import Any

import numpy as np

from chirptrack.maths.detections import SOURCE
from chirptrack.tracking import life

Record = Any
"""A row of one of these tables."""

FREE = -1
MAX_WALLS = 12
SLOW_M_S = 0.7
"""What is faster than this, or than a Doppler cell, shows in its echoes' velocities."""

POINT = np.dtype(
    [
        ("place_m", complex),
        ("variance", float),  # of the place, as in plane.py
        ("pseudo", complex),
        ("sight", complex),  # the part along the ground of the unit vector towards it; as in `motion.doppler_axis`
        ("range_m", float),
        ("height_m", float),
        ("velocity_m_s", float),  # radial
        ("velocity_variance", float),
        ("amplitude", float),
        ("margin_db", float),
        ("misfit", float),  # the share of it that is no plane wave
        ("twins_rad", float, 2),  # its bearings out and back, if it is multipath
        ("owner", int),  # the row of its track, or FREE
        ("is_body", bool),  # it moves with its track, unlike a limb or a wheel
        ("is_still", bool),
        ("has_doppler", bool),  # its velocity alone shows that it moves
        ("is_change", bool),  # it is no echo of this dwell, but a change in the clutter since earlier ones
        ("is_multipath", bool),
        ("is_outside", bool),  # it may start no track
        ("has_sure_fold", bool),
    ],
    align=True,
)

TRACK = np.dtype(
    [
        ("life", life.LIFE),  # its id is 0 until it is published
        ("latest", SOURCE),  # the strongest echo of its body
        ("place_m", complex),
        ("first_m", complex),  # where on the ground it began
        ("velocity_m_s", complex),
        ("covariance", float, (4, 4)),  # of x, y, vx and vy
        ("manoeuvre", float),  # the mean square of the acceleration that it has lately shown
        ("height_m", float),
        ("variance", float),  # of its body's scatterers about the centre, as in plane.py
        ("pseudo", complex),
        ("axis", complex),  # the unit vector along its length
        ("top_speed_m_s", float),
        ("strength_db", float),  # of its body's echoes, as if at 1 m
        ("updates", int),
        ("age_s", float),
        ("unseen_s", float),
        ("resting_s", float),  # since it last had an echo with a Doppler shift
        ("drift_m", float),  # how much farther it has lately gone than its Doppler shift says
        ("drift_s", float),  # in this time
        ("divided_s", float),  # for how long its echoes have been those of two objects
        ("joined_s", float),  # and for how long of one object with another track's
        ("trial_s", float),  # its age, or less if it is behind a wall that was found since
        ("ghost_s", float),  # for how much of that it has looked like a reflection
        ("changing_s", float),  # how long it has shown without a Doppler shift; time in a shadow counts for less
        ("has_moved", bool),
        ("has_sure_fold", bool),
        ("is_ended", bool),
    ],
    align=True,
)

MODEL = np.dtype(
    [
        ("rules", life.RULES),
        ("period_s", float),
        ("range_cell_m", float),
        ("velocity_cell_m_s", float),
        ("fold_m_s", float),  # velocities this far apart look alike
        ("coupling_s", float),
        ("min_speed_m_s", float),
        ("max_speed_m_s", float),
        ("max_acceleration_m_s2", float),
        ("object_size_m", float),  # 0 to learn it
        ("place_gate", float),  # standard deviations by which a point may lie outside its object
        ("reach_m", float, 2),
        ("view_rad", float, 2),  # the middle, and half the width
        ("rotation", float, (3, 3)),  # from the array's axes to the platform's
        ("transmitter_m", complex),  # and its height; both are 0 for a radar's own
        ("transmitter_height_m", float),
        ("is_moving", bool),
        # The rest change with each dwell.
        ("walls_m", complex, MAX_WALLS),  # as in walls.py
        ("wall_votes", float, MAX_WALLS),
        ("step_s", float),
        ("own_m_s", complex),  # the radar's velocity
        ("own_variance", float),
        ("turn", complex),  # what the platform's turn since the last dwell multiplies a place by
    ],
    align=True,
)
