"""From the placements of one instant to fixes that keep their ids."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from chirptrack.fusion.crossings import Memory
from chirptrack.fusion.evidence import Placement, mean_signal

_SAME_PLACE = 13.8  # two placements of one place have a larger misfit once in a thousand
# How long a placement must last to be confirmed: time for the tracks of any other emitter on its frequency to show.
_CHECKED_S, _UNCHECKED_S = 0.2, 1.0
_TRUSTED_S = 10.0
# An emitter that comes back within the first time keeps its id, and an object within the second.
_EMITTER_MEMORY_S, _OBJECT_MEMORY_S = 120.0, 2.0
_MAX_REMEMBERED = 256


def merged(placements: Sequence[Placement]) -> list[Placement]:
    """Those that different stations have of one thing become one, the nearest first."""
    pairs = [
        (misfit, first, second)
        for (first, one), (second, other) in combinations(enumerate(placements), 2)
        if one.stations.isdisjoint(other.stations) and one.may_be(other) and (misfit := one.misfit(other)) < _SAME_PLACE
    ]
    wholes = list(placements)
    for _, first, second in sorted(pairs):
        one, other = wholes[first], wholes[second]
        if one.stations.isdisjoint(other.stations) and one.misfit(other) < _SAME_PLACE:
            whole = _joined(one, other)
            wholes = [whole if each is one or each is other else each for each in wholes]
    return list({id(each): each for each in wholes}.values())


def _joined(one: Placement, other: Placement) -> Placement:
    gain, offset_m = one.covariance @ np.linalg.inv(one.covariance + other.covariance), other.place_m - one.place_m
    place_m = one.place_m + complex(*gain @ [offset_m.real, offset_m.imag])
    signal = one.signal and other.signal and mean_signal([one.signal, other.signal])
    return Placement(place_m, gain @ other.covariance, one.keys | other.keys, signal, is_checked=True)


@dataclass
class KnownFix:
    placement: Placement
    first_s: float
    last_s: float
    id: int = 0
    """0 until it is confirmed."""
    is_trusted: bool = False


class FixBook:
    def __init__(self) -> None:
        self.started = 0
        self._known: list[KnownFix] = []

    @property
    def memory(self) -> Memory:
        confirmed = [each for each in self._known if each.id]
        return Memory(
            [each.placement.keys for each in confirmed], [each.placement.keys for each in confirmed if each.is_trusted]
        )

    def forget(self) -> None:
        self._known = []

    def update(self, placements: Sequence[Placement], time_s: float) -> list[KnownFix]:
        """The confirmed fixes that these support, oldest first."""
        matches = self._match(placements)
        present = [matches.get(row) or KnownFix(placement, time_s, time_s) for row, placement in enumerate(placements)]
        for fix, placement in zip(present, placements, strict=True):
            fix.placement, fix.last_s, age_s = placement, time_s, time_s - fix.first_s
            fix.is_trusted |= placement.is_checked or age_s >= _TRUSTED_S
            if not fix.id and age_s >= (_CHECKED_S if placement.is_checked else _UNCHECKED_S):
                fix.id = self.started = self.started + 1
        used, seen = {key for placement in placements for key in placement.keys}, set(map(id, present))
        absent = [
            each
            for each in self._known
            if each.id
            and id(each) not in seen
            and used.isdisjoint(each.placement.keys)
            and time_s - each.last_s < (_EMITTER_MEMORY_S if each.placement.signal else _OBJECT_MEMORY_S)
        ]
        self._known = present + absent[:_MAX_REMEMBERED]
        return sorted((fix for fix in present if fix.id), key=lambda fix: fix.id)

    def _match(self, placements: Sequence[Placement]) -> dict[int, KnownFix]:
        """By their tracks, which hold while a thing moves; or else by their place, which holds through a restart."""
        options = []
        for row, new in enumerate(placements):
            for column, fix in enumerate(self._known):
                if new.may_be(old := fix.placement):
                    shared, misfit = len(new.keys & old.keys), new.misfit(old)
                    if shared >= min(2, len(new.keys), len(old.keys)) or misfit < _SAME_PLACE:
                        options.append((-shared, not fix.id, misfit, row, column))
        matches: dict[int, KnownFix] = {}
        taken = set()
        for *_, row, column in sorted(options):
            if row not in matches and column not in taken:
                matches[row] = self._known[column]
                taken.add(column)
        return matches
