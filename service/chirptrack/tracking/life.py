"""A track's life: M-of-N confirmation, coasting and deletion."""

from dataclasses import dataclass

from chirptrack.config.tracking import TrackingSettings

# A whole block, give or take rounding.
_NEXT_LOOK_BLOCKS = 0.999

# A suspect is a tentative track born on the bearing of another. A block that holds a flyback or the edge of a pulse
# can give several sources for one transmitter, so a suspect needs more hits, in a row, and on one smooth curve.
SUSPECT, TENTATIVE, CONFIRMED = range(3)
_SUSPECT_EXTRA_HITS = 2


@dataclass(slots=True)
class Life:
    """Counts looks: estimated blocks that do not overlap, so that one burst of noise cannot be seen three times.

    A block that was skipped, shed or lost is no look, and so no miss.
    """

    id: int
    snr_db: float
    standing: int
    hits: int = 1
    misses: int = 0
    """In all while tentative; in a row once confirmed."""
    age_blocks: float = 0.0
    unseen_blocks: float = 0.0
    unlooked_blocks: float = 0.0

    @property
    def confirmed(self) -> bool:
        return self.standing == CONFIRMED

    @property
    def state(self) -> str:
        return "tentative" if not self.confirmed else "coasting" if self.unseen_blocks else "confirmed"

    def survives(self, elapsed_blocks: float, seen: bool, rules: TrackingSettings) -> bool:
        """Take note of a block, and say whether the track goes on."""
        self.age_blocks += elapsed_blocks
        self.unlooked_blocks += elapsed_blocks
        self.unseen_blocks = 0.0 if seen else self.unseen_blocks + elapsed_blocks
        if self.confirmed and seen:
            self.misses, self.unlooked_blocks = 0, 0.0
        elif self.unlooked_blocks >= _NEXT_LOOK_BLOCKS:
            self.hits, self.misses, self.unlooked_blocks = self.hits + seen, self.misses + (not seen), 0.0
            if not self.confirmed and self.hits >= rules.confirm_hits + _SUSPECT_EXTRA_HITS * (
                self.standing == SUSPECT
            ):
                self.standing, self.misses = CONFIRMED, 0
        if self.standing == SUSPECT:
            return not self.misses
        return self.misses <= (rules.coast_blocks if self.confirmed else rules.confirm_blocks - rules.confirm_hits)
