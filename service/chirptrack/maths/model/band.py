"""The band that blocks cover, for one tuning of the input."""

from dataclasses import dataclass

# Edges in units of the blocks' sample rate, from the centre. What lies between 0.5 and the stop edge folds into the
# outer 3 %, at least 18 dB down; moving the stop edge to 0.5 would cost that much more of the flat band.
PASS_EDGE, STOP_EDGE = 0.42, 0.53
# Where real input ends, its mirror image begins, so the filter must be steeper there. A share of the band's width.
_MIRROR_TRANSITION = 0.04


@dataclass(frozen=True, slots=True)
class Passband:
    """A filter's shape. Its middle is an offset from the input's 0 Hz, and its edges are offsets from its middle."""

    middle_hz: float
    pass_hz: float
    stop_hz: float


@dataclass(frozen=True, slots=True)
class Band:
    input_rate_hz: float
    input_carrier_hz: float
    is_complex: bool
    center_hz: float
    decimation: int
    conjugate: bool
    keeps_mirror: bool = False
    """Real samples go into blocks as they are, with their mirror image, for an estimator that models it."""

    @property
    def sample_rate_hz(self) -> float:
        return self.input_rate_hz / self.decimation

    @property
    def shift_hz(self) -> float:
        return self.center_hz - self.input_carrier_hz

    @property
    def passband(self) -> Passband | None:
        """On the samples as they arrive, before any conjugation. None if they need no filter."""
        if self.keeps_mirror or (self.is_complex and self.decimation == 1):
            return None
        rate_hz, shift_hz = self.sample_rate_hz, -self.shift_hz if self.conjugate else self.shift_hz
        low_hz, high_hz = shift_hz - STOP_EDGE * rate_hz, shift_hz + STOP_EDGE * rate_hz
        side_hz = (0, self.input_rate_hz / 2) if shift_hz > 0 else (-self.input_rate_hz / 2, 0)
        if self.is_complex or (side_hz[0] <= low_hz and high_hz <= side_hz[1]):
            return Passband(shift_hz, PASS_EDGE * rate_hz, STOP_EDGE * rate_hz)
        low_hz, high_hz = max(low_hz, side_hz[0]), min(high_hz, side_hz[1])
        width_hz = high_hz - low_hz
        return Passband(low_hz + width_hz / 2, (0.5 - _MIRROR_TRANSITION) * width_hz, width_hz / 2)

    @property
    def dc_hz(self) -> float | None:
        """Where the input's 0 Hz lies in a block; None if the filter stops it."""
        passband = self.passband
        if passband is not None and abs(passband.middle_hz) >= passband.stop_hz:
            return None
        return -self.shift_hz + self.sample_rate_hz * round(self.shift_hz / self.sample_rate_hz)
