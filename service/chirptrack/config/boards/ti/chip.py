"""A TI chip's settings, whichever file they came from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.boards.antennas import Board
from chirptrack.config.boards.setup import Assumption, Key
from chirptrack.errors import InputError

MAX_CHIRPS = 512
RECEIVERS, TRANSMITTERS = 4, 3
"""Of most chips, and of each in a cascade."""
PHASE_STEP_DEG = 360 / 64
BANDS_PART_HZ = 70e9
"""Chips sweep either well below this or well above it."""


def frequency_step_hz(start_hz: float) -> float:
    """The unit of the synthesiser's registers."""
    return (3.6e9 if start_hz > BANDS_PART_HZ else 2.7e9) / 2**26


def slope_step_hz_per_s(start_hz: float) -> float:
    return 900e6 * frequency_step_hz(start_hz)


def antennas_in(mask: float) -> list[int]:
    return [bit for bit in range(16) if int(mask) >> bit & 1]


def shifter_phases_deg(code: float) -> tuple[float, ...]:
    """A profile's register has a byte for each transmitter, of which the upper six bits count."""
    return tuple(PHASE_STEP_DEG * (int(code) >> 8 * number + 2 & 63) for number in range(4))


class Profile(NamedTuple):
    start_hz: float
    slope_hz_per_s: float
    idle_s: float
    adc_start_s: float
    end_s: float
    samples: float
    sample_rate_hz: float
    phases_deg: Sequence[float] = ()
    """Of each transmitter."""

    @classmethod
    def typed(cls, values: Sequence[float], phases_deg: Sequence[float] = (), truncates: bool = False) -> Self:
        """From GHz, MHz/us, three times in us, samples and kS/s. The SDK truncates the slope, and Studio rounds it."""
        start_ghz, slope_mhz_per_us, idle_us, adc_start_us, end_us, samples, rate_khz = values
        step = slope_step_hz_per_s(1e9 * start_ghz)
        slope = step * (math.trunc if truncates else round)(1e12 * slope_mhz_per_us / step)
        times_s = 1e-6 * idle_us, 1e-6 * adc_start_us, 1e-6 * end_us
        return cls(1e9 * start_ghz, slope, *times_s, samples, 1e3 * rate_khz, phases_deg)


class Chirp(NamedTuple):
    """A profile, and what is added to it."""

    profile: float
    transmitters: Sequence[int]
    start_hz: float = 0.0
    slope_hz_per_s: float = 0.0
    idle_s: float = 0.0
    adc_start_s: float = 0.0

    @classmethod
    def typed(cls, profile: float, transmitters: Sequence[int], additions: Sequence[float]) -> Self:
        """From MHz, kHz/us and two times in us."""
        start_mhz, slope_khz_per_us, idle_us, adc_start_us = additions
        return cls(profile, transmitters, 1e6 * start_mhz, 1e9 * slope_khz_per_us, 1e-6 * idle_us, 1e-6 * adc_start_us)


class Subframe(NamedTuple):
    """Bursts, each of which loops over some chirps. An ordinary frame is one subframe of one burst."""

    first: float
    chirps: float
    loops: float
    period_s: float
    bursts: float = 1
    burst_s: float = 0.0
    burst_step: float = 0
    """How many chirps later each burst begins than the one before."""
    burst_loops: float = 1
    profile: float | None = None
    """In place of the chirps' own."""
    is_captured: bool = True

    @classmethod
    def advanced(cls, fields: Sequence[float], unit_s: float, forces_profile: bool) -> Self:
        """From the nine fields of an advanced frame, which all of TI's tools keep in one order."""
        profile, first, chirps, loops, burst, step, bursts, burst_loops, period = fields
        forced = profile if forces_profile else None
        return cls(first, chirps, loops, unit_s * period, bursts, unit_s * burst, step, burst_loops, forced)


@dataclass(slots=True)
class Chip:
    """The readers fill it in as their files say, and check nothing that they need not."""

    receivers: list[int] = field(default_factory=list)
    transmitters: list[int] = field(default_factory=list)
    """Those that are powered."""
    profiles: dict[float, Profile] = field(default_factory=dict)
    chirps: dict[int, Chirp] = field(default_factory=dict)
    shifts_deg: dict[tuple[int, int], float] = field(default_factory=dict)
    """By chirp and transmitter, in place of the profile's phase."""
    flips_deg: dict[tuple[int, int], float] = field(default_factory=dict)
    """By chirp and transmitter: the 0 or 180 degrees that BPM adds."""
    subframes: list[Subframe] = field(default_factory=list)
    bits_code: float = 2
    """0, 1 and 2 are 12, 14 and 16 bits."""
    format_code: float = 1
    """0 and 3 are real, 1 is complex, and 2 is complex with the image band."""
    q_first: Assumption[bool] | None = None
    is_interleaved: Assumption[bool] | None = None
    lanes: int | None = None
    adds_data: bool = False
    """Such as each chirp's parameters or quality, among the samples."""
    names: list[Assumption[str]] = field(default_factory=list)
    """What the file calls the chip or the board, the most telling last. A sure one leaves no doubt of the antennas."""
    board: Assumption[Board] | None = None
    """If the file lists the antennas."""
    factors: NDArray[np.complex128] | None = None
    """As in `Setup`."""
    signs: list[float] | None = None
    """Of each receiver, if the calibration holds nothing else."""
    keys: dict[str, list[Key]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_real(self) -> bool:
        return self.format_code in (0, 3)

    def define(self, first: float, last: float, chirp: Chirp) -> None:
        self.chirps |= dict.fromkeys(_numbers(first, last), chirp)

    def shift(self, first: float, last: float, steps: Sequence[float]) -> None:
        for number in _numbers(first, last):
            self.shifts_deg |= {(number, each): PHASE_STEP_DEG * step for each, step in enumerate(steps)}

    def flip(self, first: float, last: float, are_negated: Sequence[float]) -> None:
        for number in _numbers(first, last):
            self.flips_deg |= {(number, each): 180.0 * bool(is_negated) for each, is_negated in enumerate(are_negated)}

    def frame(self, first: float, last: float, loops: float, period_s: float) -> None:
        self.subframes = [Subframe(first, last - first + 1, loops, period_s)]


def _numbers(first: float, last: float) -> range:
    if not 0 <= first <= last < MAX_CHIRPS:
        raise InputError(f"there are no chirps {first:g} to {last:g}: number them upwards, from 0 to {MAX_CHIRPS - 1}")
    return range(int(first), int(last) + 1)


def cascaded(chips: dict[int, Chip]) -> Chip:
    """Several chips, by their places from 0, as one with all their antennas."""
    if len(chips) == 1:
        return next(iter(chips.values()))
    if sorted(chips) != list(range(len(chips))) or len(chips) > 4:
        raise InputError(f"it sets up the chips {sorted(chips)} of a cascade: use the first two, three or four")
    master = chips[0]
    whole = replace(master, receivers=[], transmitters=[], chirps={}, shifts_deg={}, flips_deg={})
    whole.names = [Assumption("cascade", f"as it sets up {len(chips)} chips")]
    for place, chip in sorted(chips.items()):
        if _timing(chip) != _timing(master) or chip.receivers != list(range(RECEIVERS)):
            raise InputError(f"chip {place + 1} of the cascade sweeps unlike the first, or lacks a receiver: mend it")
        first = TRANSMITTERS * place
        whole.receivers += [RECEIVERS * place + number for number in chip.receivers]
        for number, chirp in chip.chirps.items():
            earlier = whole.chirps[number].transmitters if place else ()
            whole.chirps[number] = chirp._replace(transmitters=[*earlier, *(first + n for n in chirp.transmitters)])
            for each in chirp.transmitters:
                whole.shifts_deg[number, first + each] = shift_deg(chip, number, chirp.profile, each)
                whole.flips_deg[number, first + each] = chip.flips_deg.get((number, each), 0.0)
    return whole


def shift_deg(chip: Chip, chirp: int, profile: float, transmitter: int) -> float:
    """What the phase shifter is set to."""
    phases_deg = chip.profiles[profile].phases_deg if profile in chip.profiles else ()
    return chip.shifts_deg.get((chirp, transmitter), phases_deg[transmitter] if transmitter < len(phases_deg) else 0.0)


def _timing(chip: Chip) -> object:
    profiles = {number: profile._replace(phases_deg=()) for number, profile in chip.profiles.items()}
    chirps = {number: chirp._replace(transmitters=()) for number, chirp in chip.chirps.items()}
    return profiles, chirps, [subframe._replace(period_s=0) for subframe in chip.subframes]
