"""The limit on a block's work. It counts work and not time, so that results stay repeatable."""


class Budget:
    """The unit of work is to evaluate one source and its derivatives over the block."""

    __slots__ = ("cut_short", "left")

    def __init__(self, work: float) -> None:
        self.left, self.cut_short = work, False

    def spend(self, work: float) -> None:
        self.left -= work

    def allows_more(self) -> bool:
        """Ask only with something more to do: a refusal marks the block as cut short."""
        self.cut_short |= self.left <= 0
        return self.left > 0


def evaluation_work(sources: int) -> float:
    """Of one point of a joint fit: each source, and each pair of them."""
    return sources * (sources + 3) / 4
