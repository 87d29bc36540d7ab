"""A track's life cycle: M-of-N confirmation, coasting and deletion, and the chance that its target is there.

It knows nothing of what a track measures, so any tracker can use it.
"""

from typing import Literal

from chirptrack.config.tracking import TrackingSettings

State = Literal["tentative", "confirmed", "coasting"]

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


class Life:
    """Begins with a track's first detection. Call `update` for every later block, until `has_ended`.

    It counts looks: estimated blocks that do not overlap, so that one burst of noise cannot be seen three times. A
    block that was skipped, shed or lost is no look, and so no miss.

    Strong detections that are on for less time than they are off are pulses, and their track waits for the next.

    Parameters
    ----------
    id
        The track's number.
    margin_db
        The detection's SNR, over the SNR below which a target is often missed and a detection may be noise.
    may_be_pulse
        Whether the detection is so clear that only a pause in its signal would explain a miss.
    """

    def __init__(self, id: int, rules: TrackingSettings, margin_db: float, may_be_pulse: bool = False) -> None:
        self.id = id
        self.age_blocks = 0.0
        self.is_confirmed = rules.confirm_hits == 1
        self.is_suspect = False
        self._rules, self.margin_db = rules, margin_db
        self._hits = 1
        self._misses = 0  # in all while tentative; in a row once confirmed
        self._is_seen = True
        self._blocks_since_look = 0.0
        self._may_be_pulse = may_be_pulse
        self._on_looks, self._off_looks, self._pause_looks = 0.0, 0.0, _MIN_PAUSE_LOOKS
        # Only misses that a hit followed count towards the miss rate, since only then was the target surely there.
        self._recent_hits, self._recent_misses = _PRIOR_HITS, 0.0

    def suspect(self, hits: int = 0) -> None:
        """Doubt that it is a target of its own. It keeps this many hits, and now needs more than usual, in a row."""
        self.is_confirmed, self.is_suspect = False, True
        self._hits, self._misses = hits, 0

    def clear_suspicion(self) -> None:
        self.is_suspect = False

    def update(self, elapsed_blocks: float, margin_db: float | None, may_be_pulse: bool = False) -> None:
        """Take note of a block, which held a detection with this margin, or none."""
        self._is_seen = margin_db is not None
        self.margin_db = self.margin_db if margin_db is None else margin_db
        self.age_blocks += elapsed_blocks
        self._blocks_since_look += elapsed_blocks
        looks = min(1.0, elapsed_blocks)
        self._time_pulses(looks, may_be_pulse)
        if self.is_confirmed and self._is_seen:
            kept = 1 - looks / _MISS_RATE_LOOKS
            self._recent_hits = kept * self._recent_hits + looks
            self._recent_misses = kept * self._recent_misses + self._misses
            self._misses, self._blocks_since_look = 0, 0.0
        elif self._blocks_since_look >= _NEXT_LOOK_BLOCKS:
            self._blocks_since_look = 0.0
            self._hits += self._is_seen
            self._misses += not self._is_seen
            if not self.is_confirmed and self._hits >= self._rules.confirm_hits + _SUSPECT_EXTRA_HITS * self.is_suspect:
                self.is_confirmed, self.is_suspect, self._misses = True, False, 0

    def _time_pulses(self, looks: float, may_be_pulse: bool) -> None:
        if not self._is_seen:
            self._off_looks += looks
        elif self._off_looks:
            was_pause = self.is_pausing
            if was_pause and not self.is_confirmed:
                self._misses = 0
            self._may_be_pulse = may_be_pulse or was_pause
            self._on_looks, self._off_looks, self._pause_looks = 0.0, 0.0, self._off_looks
        else:
            self._on_looks += looks
            self._may_be_pulse |= may_be_pulse

    @property
    def awaits_pulse(self) -> bool:
        """Whether its signal comes in pulses, and the next is not yet overdue."""
        is_pulsed = self._may_be_pulse and self._on_looks < self._pause_looks and self._pause_looks >= _MIN_PAUSE_LOOKS
        return is_pulsed and not self.is_suspect and self._off_looks <= self._rules.pause_blocks

    @property
    def is_pausing(self) -> bool:
        """Whether it is between pulses."""
        return self._off_looks >= _MIN_PAUSE_LOOKS and self.awaits_pulse

    @property
    def has_ended(self) -> bool:
        if self._off_looks and self.awaits_pulse:
            return False
        if self.is_confirmed:
            return self._misses > self._rules.coast_blocks
        return self._misses > (0 if self.is_suspect else self._rules.confirm_blocks - self._rules.confirm_hits)

    @property
    def state(self) -> State:
        return "tentative" if not self.is_confirmed else "confirmed" if self._is_seen else "coasting"

    @property
    def existence(self) -> float:
        """By Bayes' rule, misses count heavily against a strong, steady target, and little against a faint one."""
        if self.is_confirmed and not self._misses:
            return 1.0
        margin = 10 ** (self.margin_db / 10)
        if self.is_confirmed:
            prior = 1.0
        elif self.is_suspect:
            prior = min(_MAX_TENTATIVE_EXISTENCE, self._hits * _SUSPECT_EXISTENCE)
        else:
            prior = min(_MAX_TENTATIVE_EXISTENCE, self._hits * margin**_FALSE_ALARM_POWER)
        if not self._misses:
            return prior
        misses = self._recent_misses + _PRIOR_MISSES + max(1.0, margin) ** -_MISS_POWER
        miss_rate = misses / (misses + self._recent_hits)
        there_but_missed = (_SURVIVAL * miss_rate) ** self._misses
        gone = (1 - _SURVIVAL) * (1 - there_but_missed) / (1 - _SURVIVAL * miss_rate)
        return prior * there_but_missed / (prior * (there_but_missed + gone) + 1 - prior)
