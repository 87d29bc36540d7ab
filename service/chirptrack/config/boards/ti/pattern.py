"""From a chip's chirps to the one sweep that they share, and the pattern in which its transmitters fire."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.boards.setup import Pattern
from chirptrack.config.boards.ti.chip import MAX_CHIRPS, Chip, Profile, Subframe, shift_deg
from chirptrack.config.radar import MAX_SLOTS
from chirptrack.errors import InputError

_MAX_RAMPS = 1 << 16
_TICK_S = 1e-9  # chips count in 5 or 10 ns
_LEAST_SLOPE_HZ_PER_S = 1e8  # far below the smallest step that a chip can make
_SWEEP_FIELDS = {
    "start_hz": "start frequency",
    "slope_hz_per_s": "slope",
    "adc_start_s": "ADC start time",
    "samples": "number of samples",
    "sample_rate_hz": "sample rate",
}


class Ramps(NamedTuple):
    """All those of one subframe."""

    sweep: Profile
    ticks: NDArray[np.int64]
    """When each starts, after the first; and at the end, when another could."""
    phases_deg: NDArray[np.float64]
    """(ramps, antennas), with NaN for off."""


def samples_in(chip: Chip, subframe: Subframe) -> int:
    """Of each receiver."""
    numbers, counts = np.unique(_chirp_numbers(subframe), return_counts=True)
    sizes = [int(_sweep(chip, subframe, number).samples) for number in numbers.tolist()]
    return sum(size * count for size, count in zip(sizes, counts.tolist(), strict=True))


def ramps_of(chip: Chip, subframe: Subframe) -> Ramps:
    bursts = _chirp_numbers(subframe)
    numbers, order = np.unique(bursts.ravel(), return_inverse=True)
    sweeps = [_sweep(chip, subframe, number) for number in numbers.tolist()]
    if differing := [name for key, name in _SWEEP_FIELDS.items() if len({getattr(each, key) for each in sweeps}) > 1]:
        raise InputError(f"the chirps differ in {' and '.join(differing)}, and we need them alike: use one profile")
    # Each chirp idles first, and then ramps.
    idle_s, end_s = np.array([(each.idle_s, each.end_s) for each in sweeps])[order].T.reshape(2, *bursts.shape)
    ends_s = np.cumsum(idle_s + end_s, 1)
    if len(bursts) > 1 and subframe.burst_s < ends_s.max() - _TICK_S:
        raise InputError(f"a burst takes {1e6 * ends_s.max():g} us, which is more than its period: check both")
    ends_s += subframe.burst_s * np.arange(len(bursts))[:, None]
    starts_s = np.append(ends_s - end_s, ends_s[-1, -1] + idle_s[0, 0]) - idle_s[0, 0]
    if silent := [number for number in numbers.tolist() if not chip.chirps[number].transmitters]:
        raise InputError(f"chirp {silent[0]} has no transmitter: enable one, or leave the chirp out of the frame")
    antennas = max(max(chip.chirps[number].transmitters) for number in numbers.tolist()) + 1
    rows = np.full((len(numbers), antennas), np.nan)
    for row, number in zip(rows, numbers.tolist(), strict=True):
        for each in chip.chirps[number].transmitters:
            profile = _profile_number(chip, subframe, number)
            row[each] = shift_deg(chip, number, profile, each) + chip.flips_deg.get((number, each), 0)
    return Ramps(sweeps[0], np.rint(starts_s / _TICK_S).astype(np.int64), rows[order])


def _chirp_numbers(subframe: Subframe) -> NDArray[np.int64]:
    """(bursts, ramps)"""
    counts = subframe.chirps, subframe.loops, subframe.bursts, subframe.burst_loops
    last = subframe.first + subframe.chirps - 1 + (subframe.bursts - 1) * subframe.burst_step
    if min(counts) < 1 or any(count % 1 for count in counts) or not 0 <= subframe.first <= last < MAX_CHIRPS:
        raise InputError(f"the frame asks for chirps {subframe.first:g} to {last:g}, {counts[1]:g} times: check it")
    if np.prod(counts, dtype=float) > _MAX_RAMPS:
        raise InputError(f"a frame has over {_MAX_RAMPS:,} chirps: use fewer loops")
    chirps, loops, bursts, burst_loops = map(int, counts)
    firsts = np.tile(int(subframe.first) + int(subframe.burst_step) * np.arange(bursts), burst_loops)
    return firsts[:, None] + np.tile(np.arange(chirps), loops)


def _profile_number(chip: Chip, subframe: Subframe, chirp: int) -> float:
    return chip.chirps[chirp].profile if subframe.profile is None else subframe.profile


def _sweep(chip: Chip, subframe: Subframe, number: int) -> Profile:
    if number not in chip.chirps or (profile := chip.profiles.get(_profile_number(chip, subframe, number))) is None:
        raise InputError(f"the frame uses chirp {number}, which is not defined or has no profile: add it")
    added = ("start_hz", "slope_hz_per_s", "idle_s", "adc_start_s")
    sweep = profile._replace(**{key: getattr(profile, key) + getattr(chip.chirps[number], key) for key in added})
    if abs(sweep.slope_hz_per_s) < _LEAST_SLOPE_HZ_PER_S:
        raise InputError("its profile has no slope to speak of: give it in MHz/us")
    if sweep.samples < 1 or sweep.sample_rate_hz < 1e3 or sweep.idle_s < 0 or not _TICK_S < sweep.end_s < 1:
        raise InputError("its profile has no samples, sample rate or duration that a chip could use: check its fields")
    if sweep.idle_s > 1 or subframe.burst_s > 1e3 or subframe.period_s < _TICK_S:
        raise InputError("its idle time or a period is beyond what a chip could use: check their units")
    return sweep


def pattern_of(ramps: Ramps) -> Pattern:
    """The shortest that the ramps repeat."""
    count, ticks = len(ramps.phases_deg), ramps.ticks
    # Only differences of phase matter.
    phases_deg = (ramps.phases_deg - ramps.phases_deg[~np.isnan(ramps.phases_deg)][0]) % 360

    def repeats_after(length: int) -> bool:
        steps = ticks[length:-1] - ticks[: -length - 1]
        return np.ptp(steps) <= 1 and np.array_equal(phases_deg[length:], phases_deg[:-length], equal_nan=True)

    length = next((each for each in range(1, count) if not count % each and repeats_after(each)), count)
    if length > MAX_SLOTS:
        raise InputError(f"its chirps repeat only after {length}: make the pattern at most {MAX_SLOTS} long")
    ticks = ticks[: length + 1]
    gaps = np.diff(ticks)
    groups, rows = _columns(phases_deg[:length])
    pattern = Pattern(groups, count // length, _TICK_S * int(gaps.min()), rows)
    if np.ptp(gaps) <= 1:
        return pattern
    starts_s = (_TICK_S * ticks[:-1]).tolist() if gaps[:-1].max() > gaps.min() + 1 else None
    return pattern._replace(starts_s=starts_s, period_s=_TICK_S * int(ticks[-1]))


def _columns(phases_deg: NDArray[np.float64]) -> tuple[list[tuple[int, ...]], list[list[float]] | None]:
    """The transmitters in the order in which they first fire, and their phases unless they simply take turns."""
    is_on = ~np.isnan(phases_deg)
    antennas = sorted(np.flatnonzero(is_on.any(0)).tolist(), key=lambda antenna: is_on[:, antenna].argmax())
    rows = phases_deg[:, antennas]
    groups: list[tuple[int, ...]] = [(antenna,) for antenna in antennas]
    # Antennas that always fire together, with the same differences of phase, cannot be told apart.
    if np.allclose(np.exp(1j * np.radians(rows - rows[:, :1])), np.exp(1j * np.radians(rows[0] - rows[0, 0]))):
        rows, groups = rows[:, :1], [tuple(antennas)]
    take_turns = np.array_equal(rows, np.where(np.eye(len(groups)), 0, np.nan), equal_nan=True)
    return groups, None if take_turns else rows.tolist()
