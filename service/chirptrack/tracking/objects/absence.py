"""What becomes of a track that is not seen: how long it is waited for, and how likely its object is to be there."""

from chirptrack.jit import kernel
from chirptrack.tracking import life
from chirptrack.tracking.objects import motion
from chirptrack.tracking.objects.track import Record

# Whoever has settled is waited for this long, as a held breath is, and a vehicle as long as a red light lasts.
_WAIT_S, _RED_LIGHT_S = 10.0, 90.0
# A track that is held back outlasts a fade of so many dwells, or a faint object would never be confirmed.
_FADE_DWELLS = 2
# Furniture that someone hides in passing is waited for this long.
_HIDDEN_S = 10.0


@kernel
def has_ended(track: Record, model: Record) -> bool:
    range_m, off_rad = motion.half_path_m(track, model), motion.direction_of(track, model)[0] - model.view_rad[0]
    nearest_m = max(model.reach_m[0], abs(track.velocity_m_s - model.own_m_s) * model.step_s)
    if abs(off_rad) > model.view_rad[1] or not nearest_m <= range_m <= model.reach_m[1]:
        return True
    return life.has_ended(track.life) and track.unseen_s > _patience_s(track, model)


@kernel
def _patience_s(track: Record, model: Record) -> float:
    """How long it may be unseen, if that is longer than it coasts. What was seen only briefly is soon given up."""
    if not track.life.is_confirmed:
        is_held_back = track.life.is_suspect or track.updates >= model.rules.confirm_hits
        return (_FADE_DWELLS + 0.5) * model.period_s * is_held_back
    seen_s = track.trial_s - track.unseen_s
    if not track.has_moved:
        return min(_HIDDEN_S, 10 * seen_s)
    longest_s = _RED_LIGHT_S if motion.is_wheeled(track) else _WAIT_S
    return longest_s * min(1.0, seen_s / _WAIT_S) * motion.is_settled(track)


@kernel
def existence(track: Record, model: Record) -> float:
    """What stands still is expected to go unseen, so it stays likelier than not for as long as it is waited for."""
    chance, patience_s = life.existence(track.life), _patience_s(track, model)
    if track.life.is_confirmed and track.unseen_s < patience_s:
        return max(chance, 1 - track.unseen_s / patience_s / 2)
    return chance
