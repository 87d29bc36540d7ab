"""Where the walls and guard rails are, learned from the paths that meet them once.

Such a path shows the way to its object's image, and the wall lies halfway between the two. The paths fade and vanish,
above all when their object stops, but a wall that is remembered still explains what appears behind it. A wall is held
as its point nearest the radar.
"""

import math

from chirptrack.jit import kernel
from chirptrack.maths.detections import Table
from chirptrack.tracking.objects import extent, folds, motion
from chirptrack.tracking.objects.plane import dot, unit
from chirptrack.tracking.objects.track import Record

VELOCITY_SHARE = 0.15
"""Of an object's speed, to which its reflections' radial velocities are as a mirror would have them."""

# Sightings are of one wall if they differ by this share of its distance. Its place rests on the latest so many.
_SAME_SHARE, _MOST_VOTES = 0.3, 200.0
_LEAST_VOTES = 12.0
# Votes fade in this long, or before a moving radar in this long.
_MEMORY_S, _MOVING_MEMORY_S = 300.0, 1.0
# A leg points at an object if their sines agree to this, beyond the object's own width.
_LEG_SINE = 0.07
# A reflection lies at least this share of the way from its object to the wall, whatever the errors of the three.
_BEHIND_SHARE = 0.7
# Twins whose legs are closer than this add in phase, and can outshine their object.
_IN_PHASE_RAD = 0.5
# A wall's distance is known to this share.
_ON_SHARE = 0.08


@kernel
def is_towards(bearing_rad: float, object_rad: float, size_rad: float) -> bool:
    return abs(math.sin(bearing_rad) - math.sin(object_rad)) < _LEG_SINE + size_rad / 2


@kernel
def learn(tracks: Table, points: Table, model: Record) -> None:
    """From each path that only one object can have made."""
    kept = math.exp(-model.step_s / (_MOVING_MEMORY_S if model.is_moving else _MEMORY_S))
    for wall in range(len(model.walls_m)):
        model.walls_m[wall] *= model.turn
        model.wall_votes[wall] *= kept
    for point in points:
        count, wall_m = 0, 0j
        for track in tracks[: len(tracks) * point.is_multipath]:
            range_m = motion.range_of(track)
            if not (track.has_moved and track.life.is_confirmed and range_m < point.range_m):
                continue
            bearing_rad, size_rad = motion.direction_of(track, model)[0], math.sqrt(3 * track.variance) / range_m
            for leg in range(2):
                if is_towards(point.twins_rad[leg], bearing_rad, size_rad):
                    image_m = (2 * point.range_m - range_m) * _sight(point.twins_rad[1 - leg], model)
                    count, wall_m = count + 1, between(track.place_m, image_m)
        if count == 1:
            vote(wall_m, 1.0, tracks, model)


@kernel
def _sight(bearing_rad: float, model: Record) -> complex:
    ahead, left = (
        complex(model.rotation[0, 0], model.rotation[1, 0]),
        complex(model.rotation[0, 1], model.rotation[1, 1]),
    )
    return math.cos(bearing_rad) * ahead - math.sin(bearing_rad) * left


@kernel
def between(place_m: complex, image_m: complex) -> complex:
    normal = unit(image_m - place_m)
    return normal * (dot(image_m + place_m, normal) / 2)


@kernel
def vote(wall_m: complex, weight: float, tracks: Table, model: Record) -> None:
    """For the best known wall that is like it, or else in place of the least known."""
    votes, alike, least = model.wall_votes, -1, 0
    for wall in range(len(votes)):
        if abs(model.walls_m[wall] - wall_m) < _SAME_SHARE * abs(wall_m) and (alike < 0 or votes[wall] > votes[alike]):
            alike = wall
        least = wall if votes[wall] < votes[least] else least
    if alike < 0:
        model.walls_m[least], votes[least] = wall_m, weight
        return
    was_known, votes[alike] = votes[alike] >= _LEAST_VOTES, min(votes[alike] + weight, _MOST_VOTES)
    model.walls_m[alike] += (wall_m - model.walls_m[alike]) * (weight / votes[alike])
    if votes[alike] >= _LEAST_VOTES and not was_known:
        _try_again(tracks, model.walls_m[alike])


@kernel
def _try_again(tracks: Table, wall_m: complex) -> None:
    """What began on or behind a new wall, and is still there, may have passed for an object for want of that wall."""
    normal = unit(wall_m)
    for track in tracks:
        if min(dot(track.first_m, normal), dot(track.place_m, normal)) > (1 - _ON_SHARE) * abs(wall_m):
            track.trial_s = track.ghost_s = 0.0


@kernel
def explains(track: Record, parent: Record, model: Record) -> bool:
    """Whether it is the parent's image in a known wall, or on that wall halfway there, where the twins can seem."""
    for wall in range(len(model.walls_m)):
        distance_m, normal = abs(model.walls_m[wall]), unit(model.walls_m[wall])
        gap_m = distance_m - dot(parent.place_m, normal)
        is_behind = dot(track.place_m - parent.place_m, normal) > _BEHIND_SHARE * gap_m > 0
        if model.wall_votes[wall] < _LEAST_VOTES or not is_behind:
            continue
        image_m, slack_m = parent.place_m + 2 * gap_m * normal, _SAME_SHARE / 2 * distance_m
        radial_m_s = image_m_s(parent, model.walls_m[wall], image_m)
        twins_m_s = (radial_m_s + dot(parent.velocity_m_s, unit(parent.place_m))) / 2
        is_fainter = track.strength_db < parent.strength_db
        if is_fainter and _is_like(track, parent, image_m, radial_m_s, slack_m, model):
            return True
        is_in_phase = abs(unit(image_m) - unit(parent.place_m)) < _IN_PHASE_RAD
        if (is_fainter or is_in_phase) and _is_like(
            track, parent, twins_m(parent.place_m, image_m), twins_m_s, slack_m, model
        ):
            return True
    return False


@kernel
def twins_m(place_m: complex, image_m: complex) -> complex:
    """Where they seem to be if they cannot be told apart."""
    return (abs(place_m) + abs(image_m)) / 2 * unit(unit(place_m) + unit(image_m))


@kernel
def image_m_s(parent: Record, wall_m: complex, image_m: complex) -> float:
    """The radial velocity of its image."""
    normal = unit(wall_m)
    return dot(parent.velocity_m_s - 2 * dot(parent.velocity_m_s, normal) * normal, unit(image_m))


@kernel
def slack_m_s(parent: Record, place_m: complex, radial_m_s: float, share: float, model: Record) -> float:
    """How far off this radial velocity its reflection at this place may be."""
    doubt_m_s = math.sqrt(motion.spread(parent, motion.VELOCITY, unit(place_m)))
    return model.velocity_cell_m_s + share * abs(radial_m_s) + doubt_m_s


@kernel
def _is_like(track: Record, parent: Record, place_m: complex, radial_m_s: float, slack_m: float, model: Record) -> bool:
    """A new track may have begun on the image of a limb or a wheel, at up to twice the velocity."""
    offset = track.place_m - place_m
    slack_m += extent.half_size_m(parent, unit(offset)) + 2 * math.sqrt(
        motion.spread(track, motion.PLACE, unit(offset))
    )
    share = VELOCITY_SHARE if track.life.is_confirmed else 1.0
    excess_m_s = folds.wrapped(dot(track.velocity_m_s, motion.sight_of(track)) - radial_m_s, model)
    return abs(offset) < slack_m and abs(excess_m_s) < slack_m_s(parent, place_m, radial_m_s, share, model)
