"""A track's life cycle: M-of-N confirmation, coasting and deletion, and the chance that its target is there.

It knows nothing of what a track measures, so any tracker can use it: `begin`, then `hit` or `miss` for every later
block, until `has_ended`.

It counts looks: estimated blocks that do not overlap, so that one burst of noise cannot be seen three times. A block
that was skipped, shed or lost is no look, and so no miss. Strong detections that are on for less time than they are off
are pulses, and their track waits for the next.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from chirptrack.config.tracking import TrackingSettings
from chirptrack.jit import shared_kernel

STATES = "tentative", "confirmed", "coasting"
TENTATIVE, CONFIRMED, COASTING = range(len(STATES))

# A whole block, give or take rounding.
_NEXT_LOOK_BLOCKS = 0.999
# A flyback spoils at most two blocks in a row, so its fragments cannot give this many hits on top of the usual two.
_SUSPECT_EXTRA_HITS = 2
# One miss may be an accident; this many in a row, of a strong signal, are a pause. A pulse that is shorter than a block
# is seen for less than this.
_MIN_PAUSE_LOOKS = 2.0

# The chance that a target outlasts a look: about 30 looks to a life.
_SURVIVAL = 0.97
# One detection is never proof, however strong, and a suspect gains only this much with each: few fragments last.
_MAX_TENTATIVE_EXISTENCE, _SUSPECT_EXISTENCE = 0.9, 0.3
# A track's miss rate is counted over about this many looks, from a prior of these hits and misses.
_MISS_RATE_LOOKS, _PRIOR_HITS, _PRIOR_MISSES = 20, 2.0, 0.05
# Powers of the SNR margin with which false alarms, and misses, grow rare. Both are rough fits to the estimator.
_FALSE_ALARM_POWER, _MISS_POWER = 2, 4

RULES = np.dtype([(name, int) for name in ("confirm_hits", "confirm_blocks", "coast_blocks", "pause_blocks")])
"""As in `[tracking]`."""
LIFE = np.dtype(
    [
        ("rules", RULES),
        ("id", int),
        ("age_blocks", float),
        ("margin_db", float),  # its latest SNR, over that below which a target is often missed and may be noise
        ("hits", int),
        ("misses", int),  # in all while tentative; in a row once confirmed
        ("blocks_since_look", float),
        # Only misses that a hit followed count towards the miss rate, since only then was the target surely there.
        ("recent_hits", float),
        ("recent_misses", float),
        ("on_looks", float),
        ("off_looks", float),
        ("pause_looks", float),
        ("may_be_pulse", bool),  # so clear that only a pause in its signal would explain a miss
        ("is_seen", bool),
        ("is_confirmed", bool),
        ("is_suspect", bool),
    ],
    align=True,
)
Life = Any
"""A record of LIFE, or an object with the same attributes."""


def new(id: int, rules: TrackingSettings, margin_db: float, may_be_pulse: bool = False) -> Life:
    """For a tracker that is not compiled."""
    life = SimpleNamespace()
    begin(life, id, rules, margin_db, may_be_pulse)
    return life


@shared_kernel
def begin(life: Life, id: int, rules: Any, margin_db: float, may_be_pulse: bool) -> None:
    """At a track's first detection."""
    life.rules, life.id, life.margin_db, life.may_be_pulse = rules, id, margin_db, may_be_pulse
    life.is_seen, life.is_confirmed, life.is_suspect = True, rules.confirm_hits == 1, False
    life.hits, life.misses, life.age_blocks, life.blocks_since_look = 1, 0, 0.0, 0.0
    life.recent_hits, life.recent_misses = _PRIOR_HITS, 0.0
    life.on_looks, life.off_looks, life.pause_looks = 0.0, 0.0, _MIN_PAUSE_LOOKS


@shared_kernel
def suspect(life: Life, hits: int) -> None:
    """Doubt that it is a target of its own. It keeps this many hits, and now needs more than usual, in a row."""
    life.is_confirmed, life.is_suspect = False, True
    life.hits, life.misses = hits, 0


@shared_kernel
def postpone(life: Life) -> None:
    """Keep it one hit short of being confirmed."""
    life.is_confirmed, life.hits, life.misses = False, max(1, life.rules.confirm_hits - 1), 0


@shared_kernel
def hit(life: Life, elapsed_blocks: float, margin_db: float, may_be_pulse: bool) -> None:
    looks = min(1.0, elapsed_blocks)
    life.is_seen, life.margin_db = True, margin_db
    _time_pulse(life, looks, may_be_pulse)
    if life.is_confirmed:
        kept = 1 - looks / _MISS_RATE_LOOKS
        life.recent_hits = kept * life.recent_hits + looks
        life.recent_misses = kept * life.recent_misses + life.misses
        life.age_blocks += elapsed_blocks
        life.misses, life.blocks_since_look = 0, 0.0
    else:
        _count_look(life, elapsed_blocks)


@shared_kernel
def miss(life: Life, elapsed_blocks: float) -> None:
    life.is_seen = False
    life.off_looks += min(1.0, elapsed_blocks)
    _count_look(life, elapsed_blocks)


@shared_kernel
def _count_look(life: Life, elapsed_blocks: float) -> None:
    life.age_blocks += elapsed_blocks
    life.blocks_since_look += elapsed_blocks
    if life.blocks_since_look >= _NEXT_LOOK_BLOCKS:
        life.blocks_since_look = 0.0
        life.hits += life.is_seen
        life.misses += not life.is_seen
        if not life.is_confirmed and life.hits >= life.rules.confirm_hits + _SUSPECT_EXTRA_HITS * life.is_suspect:
            life.is_confirmed, life.is_suspect, life.misses = True, False, 0


@shared_kernel
def _time_pulse(life: Life, looks: float, may_be_pulse: bool) -> None:
    if life.off_looks:
        was_pause = is_pausing(life)
        if was_pause and not life.is_confirmed:
            life.misses = 0
        life.may_be_pulse = may_be_pulse or was_pause
        life.on_looks, life.off_looks, life.pause_looks = 0.0, 0.0, life.off_looks
    else:
        life.on_looks += looks
        life.may_be_pulse |= may_be_pulse


@shared_kernel
def awaits_pulse(life: Life) -> bool:
    """Whether its signal comes in pulses, and the next is not yet overdue."""
    is_pulsed = life.may_be_pulse and life.on_looks < life.pause_looks and life.pause_looks >= _MIN_PAUSE_LOOKS
    return is_pulsed and not life.is_suspect and life.off_looks <= life.rules.pause_blocks


@shared_kernel
def is_pausing(life: Life) -> bool:
    """Whether it is between pulses."""
    return life.off_looks >= _MIN_PAUSE_LOOKS and awaits_pulse(life)


@shared_kernel
def has_ended(life: Life) -> bool:
    if life.off_looks and awaits_pulse(life):
        return False
    if life.is_confirmed:
        return life.misses > life.rules.coast_blocks
    return life.misses > (0 if life.is_suspect else life.rules.confirm_blocks - life.rules.confirm_hits)


@shared_kernel
def state(life: Life) -> int:
    """An index of STATES."""
    return TENTATIVE if not life.is_confirmed else CONFIRMED if life.is_seen else COASTING


@shared_kernel
def existence(life: Life) -> float:
    """By Bayes' rule, misses count heavily against a strong, steady target, and little against a faint one."""
    if life.is_confirmed and not life.misses:
        return 1.0
    margin = 10 ** (life.margin_db / 10)
    if life.is_confirmed:
        prior = 1.0
    elif life.is_suspect:
        prior = min(_MAX_TENTATIVE_EXISTENCE, life.hits * _SUSPECT_EXISTENCE)
    else:
        prior = min(_MAX_TENTATIVE_EXISTENCE, life.hits * margin**_FALSE_ALARM_POWER)
    if not life.misses:
        return prior
    misses = life.recent_misses + _PRIOR_MISSES + max(1.0, margin) ** -_MISS_POWER
    miss_rate = misses / (misses + life.recent_hits)
    there_but_missed = (_SURVIVAL * miss_rate) ** life.misses
    gone = (1 - _SURVIVAL) * (1 - there_but_missed) / (1 - _SURVIVAL * miss_rate)
    return prior * there_but_missed / (prior * (there_but_missed + gone) + 1 - prior)
