"""A track's life: M-of-N confirmation, coasting and deletion, and the chance that its target is there."""

from dataclasses import dataclass

from chirptrack.config.tracking import TrackingSettings

# A whole block, give or take rounding.
_NEXT_LOOK_BLOCKS = 0.999

# A suspect is a tentative track that may be a fragment of another's signal. It needs more hits, in a row, and on one
# smooth curve.
SUSPECT, TENTATIVE, CONFIRMED = range(3)
_SUSPECT_EXTRA_HITS = 2

# The chance that a target outlasts a look.
_SURVIVAL = 0.97
_MAX_TENTATIVE_EXISTENCE, _SUSPECT_EXISTENCE = 0.9, 0.2
# Misses that any track is assumed to have had, and about how many looks its record spans.
_MIN_MISSES, _RECORD_LOOKS = 0.05, 20


@dataclass(slots=True)
class Life:
    """Counts looks: estimated blocks that do not overlap, so that one burst of noise cannot be seen three times.

    A block that was skipped, shed or lost is no look, and so no miss.
    """

    id: int
    standing: int
    snr_db: float
    """Of its latest source."""
    faint_db: float
    """The SNR below which a source is often missed, and may be noise."""
    hits: int = 1
    misses: int = 0
    """In all while tentative; in a row once confirmed."""
    age_blocks: float = 0.0
    unseen_blocks: float = 0.0
    unlooked_blocks: float = 0.0
    recorded_hits: float = 2.0
    recorded_misses: float = 0.0
    """Recent ones that a hit followed, so that the target was there."""

    @property
    def confirmed(self) -> bool:
        return self.standing == CONFIRMED

    @property
    def state(self) -> str:
        return "tentative" if not self.confirmed else "coasting" if self.unseen_blocks else "confirmed"

    @property
    def existence(self) -> float:
        """By Bayes' rule, misses count heavily against a strong, steady target, and little against a faint one."""
        if self.standing == CONFIRMED and not self.misses:
            return 1.0
        margin = 10 ** ((self.snr_db - self.faint_db) / 10)
        if self.standing == CONFIRMED:
            chance = 1.0
        elif self.standing == SUSPECT:
            chance = _SUSPECT_EXISTENCE
        else:
            chance = min(_MAX_TENTATIVE_EXISTENCE, self.hits * margin**2)
        if not self.misses:
            return chance
        misses = self.recorded_misses + _MIN_MISSES + max(1.0, margin) ** -4
        miss_rate = misses / (misses + self.recorded_hits)
        unseen = (_SURVIVAL * miss_rate) ** self.misses
        gone = (1 - _SURVIVAL) * (1 - unseen) / (1 - _SURVIVAL * miss_rate)
        return chance * unseen / (chance * (unseen + gone) + 1 - chance)

    def survives(self, elapsed_blocks: float, seen: bool, rules: TrackingSettings) -> bool:
        """Take note of a block, and say whether the track goes on."""
        self.age_blocks += elapsed_blocks
        self.unlooked_blocks += elapsed_blocks
        self.unseen_blocks = 0.0 if seen else self.unseen_blocks + elapsed_blocks
        if self.confirmed and seen:
            looks = min(1.0, elapsed_blocks)
            kept = 1 - looks / _RECORD_LOOKS
            self.recorded_hits = kept * self.recorded_hits + looks
            self.recorded_misses = kept * self.recorded_misses + self.misses
            self.misses, self.unlooked_blocks = 0, 0.0
        elif self.unlooked_blocks >= _NEXT_LOOK_BLOCKS:
            self.hits, self.misses, self.unlooked_blocks = self.hits + seen, self.misses + (not seen), 0.0
            needed = rules.confirm_hits + _SUSPECT_EXTRA_HITS * (self.standing == SUSPECT)
            if not self.confirmed and self.hits >= needed:
                self.standing, self.misses = CONFIRMED, 0
        if self.standing == SUSPECT:
            return not self.misses
        return self.misses <= (rules.coast_blocks if self.confirmed else rules.confirm_blocks - rules.confirm_hits)
