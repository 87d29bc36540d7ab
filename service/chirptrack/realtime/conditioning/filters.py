"""Designing the down-converter's cascade and the fractional delays: Kaiser-windowed sincs."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.maths.model.band import Passband

# Kaiser's formulas fall a few dB short on short filters, so they are asked for more than the 90 dB that we state.
_STOP_DB = 96
_MAX_STAGES = 3
_MAX_TAPS = 1 << 18

DELAY_REACH = 24
"""Samples on each side of a fractional delay. With the window below, it errs by under 1 % up to 0.46 of the rate."""
_DELAY_BETA = 5.0


class Stage(NamedTuple):
    """Output j is the sum over k, from -reach to reach, of tap k times input ``j * factor + k``. So it has no delay."""

    factor: int
    taps: NDArray[np.complex64]
    """Taps 0 to reach, which is even. Tap -k is the conjugate of tap k."""

    @property
    def reach(self) -> int:
        return len(self.taps) - 1


@functools.lru_cache(maxsize=8)
def design_cascade(passband: Passband, input_rate_hz: float, decimation: int, gain: float) -> tuple[Stage, ...]:
    """The cheapest stages that keep the passband.

    They are band-pass filters, so that the mixer can follow them and run at the low rate, on blocks alone.
    """

    def shapes(factors: tuple[int, ...]) -> Iterator[tuple[float, float, float]]:
        """Each stage's rate and edges. An early one need only stop what would fold into the band."""
        rate_hz = input_rate_hz
        for factor in factors[:-1]:
            yield rate_hz, passband.stop_hz, rate_hz / factor - passband.stop_hz
            rate_hz /= factor
        yield rate_hz, passband.pass_hz, passband.stop_hz

    def work(factors: tuple[int, ...]) -> float:
        # Each output also costs about as much as 16 taps, whatever the filter.
        return sum((_reach(*shape) + 16) * shape[0] / n for shape, n in zip(shapes(factors), factors, strict=True))

    factors = min(_factorisations(decimation, _MAX_STAGES), key=work)
    if any(2 * _reach(*shape) > _MAX_TAPS for shape in shapes(factors)):
        raise InputError(
            f"downconvert.decimation = {decimation} has a prime factor too large to filter by: use a rounder number"
        )
    gains = [gain, *[1.0] * (len(factors) - 1)]
    return tuple(
        Stage(factor, _band_pass(passband.middle_hz, *shape, stage_gain))
        for factor, shape, stage_gain in zip(factors, shapes(factors), gains, strict=True)
    )


def cascade_reach(stages: tuple[Stage, ...]) -> int:
    """Input snapshots that one output needs on each side of its own."""
    reach = 0
    for stage in reversed(stages):
        reach = reach * stage.factor + stage.reach
    return reach


def advance_taps(fractions: NDArray[np.float64]) -> NDArray[np.float32]:
    """(channels, 2 * DELAY_REACH + 1) taps that read each channel later by its fraction of a sample."""
    offsets = np.arange(-DELAY_REACH, DELAY_REACH + 1) - fractions[:, None]
    taps = np.sinc(offsets) * _kaiser(offsets / (DELAY_REACH + 0.5), _DELAY_BETA)
    return (taps / taps.sum(1, keepdims=True)).astype(np.float32)


def _factorisations(number: int, most: int) -> Iterator[tuple[int, ...]]:
    yield (number,)
    if most > 1:
        small = [n for n in range(2, math.isqrt(number) + 1) if number % n == 0]
        for first in sorted({*small, *(number // n for n in small)}):
            yield from ((first, *rest) for rest in _factorisations(number // first, most - 1))


def _reach(rate_hz: float, pass_hz: float, stop_hz: float) -> int:
    order = (_STOP_DB - 7.95) / (14.36 * (stop_hz - pass_hz) / rate_hz)
    return 2 * math.ceil(order / 4)


def _kaiser(position: NDArray[np.float64], beta: float) -> NDArray[np.float64]:
    return np.i0(beta * np.sqrt(1 - position**2)) / np.i0(beta)


def _band_pass(middle_hz: float, rate_hz: float, pass_hz: float, stop_hz: float, gain: float) -> NDArray[np.complex64]:
    reach = _reach(rate_hz, pass_hz, stop_hz)
    k = np.arange(-reach, reach + 1)
    window = _kaiser(k / reach, 0.1102 * (_STOP_DB - 8.7))
    low_pass = np.sinc((pass_hz + stop_hz) / rate_hz * k) * window
    taps = low_pass / low_pass.sum() * np.exp(-2j * np.pi * middle_hz / rate_hz * k)
    if abs(at_dc := taps.sum().real) < 10 ** (-(_STOP_DB - 12) / 20):
        # A converter's offset can stand further above the noise than any stop band is deep, so it gets an exact null.
        taps -= at_dc * window / window.sum()
    return (gain * taps[reach:]).astype(np.complex64)
