"""How a radar chip was set up, whoever made it, and the configuration that says so."""

import json
import math
import textwrap
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.boards.antennas import Board
from chirptrack.config.frontend import Layout
from chirptrack.errors import Note
from chirptrack.text import one_line

LIGHT_M_S = 299_792_458.0
# Gathered frames make a dwell about as long as an ordinary frame, if that gives enough sweeps.
_GATHERED_S, _LEAST_GATHERED, _MOST_GATHERED = 0.05, 8, 256
_COMMENT_WIDTH = 118
_LANE_ORDERS: dict[Layout, str] = {
    "dca1000": "two lanes",
    "dca1000-4-lane": "four lanes",
    "dca1000-padded": "two lanes stored as four",
    "planar": "plain samples, receiver after receiver",
    "interleaved": "plain samples, instant after instant",
}

Value = TypeVar("Value")
Key = tuple[str, Any, str]
"""A key, its value and a comment. A key that begins with # is only a suggestion."""

STILL_ECHOES: Key = ("min_speed_m_s", 0, "reports still echoes too; remove this line to report only what moves")


class Assumption(NamedTuple, Generic[Value]):
    value: Value
    why: str
    is_sure: bool = True


class Pattern(NamedTuple):
    """The ramps that a dwell repeats."""

    transmitters: list[tuple[int, ...]]
    """The antennas, from 0, that fire as one."""
    sweeps: int
    interval_s: float
    phases_deg: list[list[float]] | None = None
    """(ramps, transmitters), with NaN for off. None if they take turns."""
    starts_s: list[float] | None = None
    """None if the ramps are evenly spaced."""
    period_s: float | None = None
    """None if each repeat follows the last at once."""

    @property
    def duration_s(self) -> float:
        return self.period_s or self.interval_s * len(self.phases_deg or self.transmitters)


@dataclass(slots=True)
class Setup:
    origin: str
    """The file's name."""
    board: Assumption[Board]
    receivers: list[int]
    """Those in use, from 0."""
    pattern: Pattern
    frequency_hz: float
    """At a ramp's first sample."""
    slope_hz_per_s: float
    samples: int
    sample_rate_hz: float
    period_s: float
    is_real: bool
    keys: dict[str, list[Key]]
    """What the maker's format adds to each section."""
    usage: list[str]
    """Commands to try."""
    warnings: list[str] = field(default_factory=list)
    rivals: tuple[Board, ...] = ()
    """Other boards that fit the file, and would give other angles."""
    lanes: Assumption[Layout] | None = None
    """How a capture orders its words, apart from I and Q."""
    q_first: Assumption[bool] | None = None
    factors: NDArray[np.complex128] | None = None
    """(transmitters, receivers), by the antennas' numbers: what a calibration multiplies positive beats by."""

    @property
    def sweep_s(self) -> float:
        return self.samples / self.sample_rate_hz

    @property
    def bandwidth_hz(self) -> float:
        return self.slope_hz_per_s * self.sweep_s

    @property
    def middle_hz(self) -> float:
        return self.frequency_hz + self.bandwidth_hz / 2

    @property
    def reach_m(self) -> float:
        return LIGHT_M_S / 2 * self.sample_rate_hz / (1 + self.is_real) / abs(self.slope_hz_per_s)

    @property
    def folding_m_s(self) -> float:
        return LIGHT_M_S / self.middle_hz / (4 * self.pattern.duration_s)

    @property
    def receivers_m(self) -> list[list[float]]:
        return [self.board.value.position_m(self.board.value.receivers[number]) for number in self.receivers]

    @property
    def transmitters_m(self) -> list[list[float]]:
        """Antennas that fire as one act from midway between them."""
        board = self.board.value
        places_m = [[board.position_m(board.transmitters[each]) for each in one] for one in self.pattern.transmitters]
        return [np.mean(group_m, 0).tolist() for group_m in places_m]

    def gather_frames(self, is_possible: bool = True) -> None:
        """A frame of one sweep shows no velocity, so a dwell spans several if they come fast enough."""
        if self.pattern.sweeps > 1:
            return
        frames = 1 << int(math.log2(min(max(_GATHERED_S / self.period_s, 1), _MOST_GATHERED)))
        if is_possible and frames >= _LEAST_GATHERED:
            self.pattern = self.pattern._replace(sweeps=frames, period_s=self.period_s)
            self.period_s *= frames
            self.warnings.append(Note(f"a frame has one sweep, so a dwell spans {frames} frames to measure velocity"))
        else:
            self.warnings.append(
                "a frame has one sweep, so no velocity is measured: for slow targets let a dwell span N frames, with "
                f"dwell.sweeps = N, dwell.pattern_s = {self.period_s:g} and no dwell.period_s"
            )

    def remarks(self, with_order: bool = True) -> list[str]:
        """What was assumed and why, and then every doubt. The order of the words is nothing to an array file."""
        board, lanes, q_first = self.board, self.lanes, self.q_first
        assumed, doubts = [f"{board.value.name} ({board.why})"], []
        if self.rivals:
            doubts.append(
                f"the board is taken for an {board.value.name}, but it may be an "
                f"{' or '.join(each.name for each in self.rivals)}, whose angles differ: name yours with --board"
            )
        if lanes and with_order:
            assumed.append(f"{_LANE_ORDERS[lanes.value]} ({lanes.why})")
        if q_first and with_order:
            assumed.append(f"{'Q' if q_first.value else 'I'} first ({q_first.why})")
            if not q_first.is_sure:
                doubts.append(
                    "the order of I and Q is in doubt, and the wrong one mirrors range, velocity and bearing: check a "
                    "known target, and if need be reverse conditioning.conjugate"
                )
        remarks = [Note(f"read as {'; '.join(assumed)}"), *doubts, *self.warnings]
        return [type(remark)(f"{self.origin}: {remark}") for remark in remarks]

    def table(self) -> dict[str, Any]:
        return tomllib.loads(self.as_toml())

    def as_toml(self) -> str:
        cell_m, folding_m_s = LIGHT_M_S / 2 / abs(self.bandwidth_hz), self.folding_m_s
        heading = [
            *(line for remark in self.remarks() for line in textwrap.wrap(f"{one_line(remark)}.", _COMMENT_WIDTH)),
            f"Range in cells of {cell_m:.3g} m, up to {self.reach_m:.3g} m. Velocity in "
            f"cells of {2 * folding_m_s / self.pattern.sweeps:.3g} m/s, folding at {folding_m_s:.3g} m/s.",
            "docs/configuration.md explains each key.",
            "",
            *self.usage,
        ]
        lines = [f"# {line}".rstrip() for line in heading]
        for section, common in self._sections().items():
            if keys := [*common, *self.keys.get(section, [])]:
                lines += ["", f"[{section}]"]
                lines += [f"{key} = {_toml(value)}" + (f"  # {why}" if why else "") for key, value, why in keys]
        return "\n".join(lines) + "\n"

    def _sections(self) -> dict[str, list[Key]]:
        receivers = ", ".join(f"RX{number + 1}" for number in self.receivers)
        layout, conjugate = self._order_keys()
        return {
            "array": [("positions_m", self.receivers_m, f"{receivers}; +x is ahead, +y left and +z up")],
            "input": [
                ("channels", len(self.receivers), ""),
                ("sample_rate_hz", self.sample_rate_hz, ""),
                ("carrier_hz", self.middle_hz, "the middle of the sampled sweep"),
                *layout,
            ],
            "conditioning": [*conjugate, *self._correction_keys()],
            "waveform": [
                ("kind", "sawtooth", ""),
                ("dechirped", True, ""),
                ("gated", True, "the stream holds only the sampled part of each ramp"),
                ("frequency_hz", self.frequency_hz, "at the first sample"),
                ("bandwidth_hz", self.bandwidth_hz, f"sweep_s at {self.slope_hz_per_s / 1e12:.6g} MHz/us"),
                ("sweep_s", self.sweep_s, f"{self.samples} samples"),
                ("interval_s", self.pattern.interval_s, "from one ramp to the next"),
                ("# max_speed_m_s", float(f"{self.folding_m_s:.3g}"), "would keep velocities from being unfolded"),
            ],
            "dwell": [*self._dwell_keys()],
            "estimator": [("order", 1, "velocity; 2 adds acceleration")],
            "platform": [],
            "tracking": [],
        }

    def _order_keys(self) -> tuple[list[Key], list[Key]]:
        if self.lanes is None:
            return [], []
        layout, q_first = self.lanes.value, bool(self.q_first and self.q_first.value)
        conjugate: Key = ("conjugate", True, "TI's beats are positive, and ours negative")
        if q_first and layout == "dca1000":
            layout = "dca1000-swapped"
        elif q_first:
            conjugate = ("conjugate", False, "TI's beats would need it, but Q comes first, which does the same")
        keys: list[Key] = [("datatype", "ri16_le" if self.is_real else "ci16_le", ""), ("layout", layout, "")]
        return keys, [] if self.is_real else [conjugate]

    def _correction_keys(self) -> Iterator[Key]:
        board, groups = self.board.value, self.pattern.transmitters
        if self.factors is not None:
            # We take out the error of the beats' conjugates.
            errors = np.ravel([np.mean(1 / self.factors[np.ix_(group, self.receivers)], 0) for group in groups]).conj()
            gains_db = 20 * np.log10(np.abs(errors) * np.mean(1 / np.abs(errors)))
            yield "gain_db", gains_db.round(2).tolist(), "of each virtual channel, by the file's calibration"
            yield "phase_deg", np.angle(errors, deg=True).round(1).tolist(), ""
        elif board.inverted:
            firing = [group[0] for group in groups] if board.inverted_transmitters else [0]
            phases_deg = [180 * (board.sign(number, receiver) < 0) for number in firing for receiver in self.receivers]
            yield "phase_deg", phases_deg, "some antennas are fed from the opposite side"

    def _dwell_keys(self) -> Iterator[Key]:
        pattern = self.pattern
        names = ", ".join(" with ".join(f"TX{number + 1}" for number in group) for group in pattern.transmitters)
        yield "sweeps", pattern.sweeps, "repeats of the pattern" if pattern.phases_deg else "of each transmitter"
        yield "period_s", self.period_s, "from one dwell to the next"
        yield "transmitters_m", self.transmitters_m, names
        if pattern.phases_deg:
            yield "transmit_phases_deg", pattern.phases_deg, "a row for each ramp; nan is off"
        if pattern.starts_s:
            yield "ramp_starts_s", pattern.starts_s, "after the pattern's first"
        if pattern.period_s:
            yield "pattern_s", pattern.period_s, "from one repeat to the next"


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if not isinstance(value, float):
        return json.dumps(value)
    if not value or np.isnan(value) or 1e-3 <= abs(value) < 1e5:
        return f"{value + 0.0:.12g}"
    # Powers of a thousand, as engineers write them.
    exponent = int(f"{value:e}".partition("e")[2]) // 3 * 3
    return f"{value / 10**exponent:.12g}e{exponent}"
