"""Which of the velocities that look alike is an object's: the slowest, until its change of range says otherwise."""

import math

from chirptrack.jit import kernel
from chirptrack.tracking.objects import motion
from chirptrack.tracking.objects.plane import dot, unit
from chirptrack.tracking.objects.track import Record

# The change of range is remembered for about this long, or for this many dwells if they are far apart.
_MEMORY_S, _MEMORY_DWELLS = 1.0, 4


@kernel
def wrapped(velocity_m_s: float, model: Record) -> float:
    """The slowest velocity that looks the same."""
    if model.fold_m_s == math.inf:
        return velocity_m_s
    return velocity_m_s - model.fold_m_s * math.floor(velocity_m_s / model.fold_m_s + 0.5)


@kernel
def radial_m_s(track: Record, model: Record) -> float:
    """Its radial velocity as the radar measures it."""
    return dot(track.velocity_m_s - model.own_m_s, motion.doppler_axis(track, model))


@kernel
def is_allowed(track: Record, folds: int, model: Record) -> bool:
    return track.has_moved and abs(radial_m_s(track, model) + folds * model.fold_m_s) <= model.max_speed_m_s


@kernel
def refold(track: Record, step_m_s: float) -> None:
    track.velocity_m_s += step_m_s * unit(track.place_m)
    track.drift_m = track.drift_s = track.top_speed_m_s = 0.0
    track.has_sure_fold = False


@kernel
def take_slowest(track: Record, model: Record) -> None:
    """Over the ground, or else relative to the radar, whichever is slower."""
    ground_m_s, seen_m_s = dot(track.velocity_m_s, motion.sight_of(track)), radial_m_s(track, model)
    nearest_m_s = ground_m_s if abs(wrapped(ground_m_s, model)) < abs(wrapped(seen_m_s, model)) else seen_m_s
    refold(track, wrapped(nearest_m_s, model) - nearest_m_s)


@kernel
def audit(track: Record, place_m: complex, doubt_m: float, model: Record) -> None:
    """Change its fold if a measured place, with those before it, contradicts it by more than this doubt."""
    drift_m = track.drift_m + dot(place_m - track.place_m, unit(track.place_m))
    fold_m = model.fold_m_s * track.drift_s
    if not 0 < fold_m < math.inf:
        return
    folds = math.floor(drift_m / fold_m + 0.5)
    if not folds:
        track.has_sure_fold |= fold_m - abs(drift_m) > doubt_m
    elif abs(drift_m) > doubt_m * (1 + track.has_sure_fold) and is_allowed(track, folds, model):
        refold(track, folds * model.fold_m_s)
        track.place_m = place_m


@kernel
def age(track: Record, model: Record) -> None:
    kept = math.exp(-model.step_s / max(_MEMORY_S, _MEMORY_DWELLS * model.period_s))
    track.drift_m, track.drift_s = kept * track.drift_m, kept * track.drift_s + model.step_s


@kernel
def is_folded(track: Record, model: Record) -> bool:
    return abs(radial_m_s(track, model)) > model.fold_m_s / 2


@kernel
def range_shift_m(track: Record, point: Record, model: Record) -> float:
    """How much farther an echo is if it has the track's fold, since a Doppler shift looks like a range."""
    excess_m_s = dot(track.velocity_m_s, point.sight) - point.velocity_m_s
    return -model.coupling_s * (excess_m_s - wrapped(excess_m_s, model))
