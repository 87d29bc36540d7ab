"""What became of every snapshot (docs/input.md)."""

from dataclasses import dataclass, field
from typing import Literal, get_args

Outcome = Literal["used", "skipped", "partial", "non_finite", "duplicate", "late", "stray", "settling"]
Break = Literal["gap", "restart", "retune", "jump"]
SNAPSHOT_OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
BREAK_REASONS: tuple[Break, ...] = get_args(Break)


@dataclass(slots=True)
class Counts:
    """Running totals, in input snapshots. `received` is the sum of `snapshots` and what the chain still holds."""

    received: int = 0
    missing: int = 0
    """Places in the stream that nothing filled in time."""
    snapshots: dict[Outcome, int] = field(default_factory=lambda: dict.fromkeys(SNAPSHOT_OUTCOMES, 0))
    breaks: dict[Break, int] = field(default_factory=lambda: dict.fromkeys(BREAK_REASONS, 0))
    blocks: int = 0
    non_finite_blocks: int = 0
    """Withheld, and not among `blocks`."""
