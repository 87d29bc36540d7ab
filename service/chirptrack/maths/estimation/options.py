"""The estimator's settings and limits, checked without loading the compiler."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from chirptrack.errors import InputError

Method = Literal["low-cost", "sequential", "coherent"]
Refine = Literal["off", "auto", "always"]

MAX_ORDER = 6
MIN_SNAPSHOTS, MAX_SNAPSHOTS = 32, 16_384
MAX_SOURCES = 16
MIN_FALSE_ALARM_RATE, MAX_FALSE_ALARM_RATE = 1e-12, 0.5


def _check_whole(name: str, value: object, low: int, high: int, alternative: str = "") -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} = {value!r}: use {alternative}a whole number from {low} to {high}")


def check_snapshots(snapshots: int) -> None:
    _check_whole("snapshots", snapshots, MIN_SNAPSHOTS, MAX_SNAPSHOTS)


@dataclass(frozen=True, slots=True)
class Options:
    """The keywords of `Estimator` from ``order`` on."""

    order: int = 2
    method: Method = "low-cost"
    refine: Refine = "auto"
    sources: int | Literal["auto"] = "auto"
    max_sources: int = 8
    false_alarm_rate: float = 1e-3
    seed: int = 0
    reject_dc: bool = True
    clutter_hz: float = 0.0
    elevation: bool | None = None
    near_field: bool = False

    def __post_init__(self) -> None:
        _check_whole("order", self.order, 1, MAX_ORDER)
        for name, choices in (("method", get_args(Method)), ("refine", get_args(Refine))):
            if not isinstance(getattr(self, name), str) or getattr(self, name) not in choices:
                raise InputError(f"{name} = {getattr(self, name)!r}: use one of {', '.join(map(repr, choices))}")
        if not (isinstance(self.sources, str) and self.sources == "auto"):
            _check_whole("sources", self.sources, 1, MAX_SOURCES, "'auto' or ")
        _check_whole("max_sources", self.max_sources, 1, MAX_SOURCES)
        _check_whole("seed", self.seed, 0, 2**63 - 1)
        for name in ("reject_dc", "near_field", *["elevation"] * (self.elevation is not None)):
            if not isinstance(getattr(self, name), Hashable) or getattr(self, name) not in (True, False):
                raise InputError(f"{name} = {getattr(self, name)!r}: use true or false")
        if not isinstance(self.clutter_hz, Real) or not 0 <= float(self.clutter_hz) < math.inf:
            raise InputError(f"clutter_hz = {self.clutter_hz!r}: give half the width of the clutter's band, or 0")
        rate = self.false_alarm_rate
        if not isinstance(rate, Real) or not MIN_FALSE_ALARM_RATE <= rate <= MAX_FALSE_ALARM_RATE:
            raise InputError(
                f"false_alarm_rate = {rate!r}: give a chance per block "
                f"from {MIN_FALSE_ALARM_RATE:g} to {MAX_FALSE_ALARM_RATE:g}"
            )

    @property
    def limit(self) -> int:
        """The most sources that a block reports."""
        return self.max_sources if self.sources == "auto" else self.sources
