"""How a radar chip was set up, whoever made it, and the configuration that says so."""

import json
from dataclasses import dataclass
from typing import Any

from chirptrack.config.boards.antennas import Board
from chirptrack.text import one_line

_LIGHT_M_S = 299_792_458.0

Key = tuple[str, Any, str]
"""A key, its value and a comment. A key that begins with # is only a suggestion."""


@dataclass(slots=True)
class Setup:
    board: Board
    receivers: list[int]
    """Those in use, from 0."""
    transmitters: list[int]
    """In the order of their turns, from 0."""
    frequency_hz: float
    """At a ramp's first sample."""
    slope_hz_per_s: float
    samples: int
    sample_rate_hz: float
    interval_s: float
    sweeps: int
    period_s: float
    is_real: bool
    keys: dict[str, list[Key]]
    """What the maker's format adds to each section."""
    usage: list[str]
    """Commands to try, and anything else that the user should know."""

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
        return _LIGHT_M_S / 2 * self.sample_rate_hz / (1 + self.is_real) / abs(self.slope_hz_per_s)

    @property
    def folding_m_s(self) -> float:
        return _LIGHT_M_S / self.middle_hz / (4 * self.interval_s * len(self.transmitters))

    def as_toml(self, origin: str) -> str:
        cell_m = _LIGHT_M_S / 2 / abs(self.bandwidth_hz)
        heading = [
            f"{self.board.name}, from {origin}. docs/boards.md explains each key.",
            f"Range in cells of {cell_m:.3g} m, up to {self.reach_m:.3g} m. Velocity in "
            f"cells of {2 * self.folding_m_s / self.sweeps:.3g} m/s, folding at {self.folding_m_s:.3g} m/s.",
            "",
            *self.usage,
        ]
        lines = [f"# {one_line(line)}".rstrip() for line in heading]
        for section, common in self._sections().items():
            if keys := [*common, *self.keys.get(section, [])]:
                lines += ["", f"[{section}]"]
                lines += [f"{key} = {_toml(value)}" + (f"  # {why}" if why else "") for key, value, why in keys]
        return "\n".join(lines) + "\n"

    def _sections(self) -> dict[str, list[Key]]:
        board = self.board
        receivers_m = [board.position_m(board.receivers[number]) for number in self.receivers]
        transmitters_m = [board.position_m(board.transmitters[number]) for number in self.transmitters]
        return {
            "array": [("positions_m", receivers_m, f"{_names('RX', self.receivers)}; +x is ahead, +y left and +z up")],
            "input": [
                ("channels", len(self.receivers), ""),
                ("sample_rate_hz", self.sample_rate_hz, ""),
                ("carrier_hz", self.middle_hz, "the middle of the sampled sweep"),
            ],
            "conditioning": [],
            "waveform": [
                ("kind", "sawtooth", ""),
                ("dechirped", True, ""),
                ("gated", True, "the stream holds only the sampled part of each ramp"),
                ("frequency_hz", self.frequency_hz, "at the first sample"),
                ("bandwidth_hz", self.bandwidth_hz, f"sweep_s at {self.slope_hz_per_s / 1e12:.6g} MHz/us"),
                ("sweep_s", self.sweep_s, f"{self.samples} samples"),
                ("interval_s", self.interval_s, "from any ramp to the next"),
                ("# max_speed_m_s", float(f"{self.folding_m_s:.3g}"), "would keep velocities from being unfolded"),
            ],
            "dwell": [
                ("sweeps", self.sweeps, "of each transmitter"),
                ("period_s", self.period_s, "a frame"),
                ("transmitters_m", transmitters_m, _names("TX", self.transmitters)),
            ],
            "estimator": [("order", 1, "velocity; 2 adds acceleration")],
        }


def _names(kind: str, numbers: list[int]) -> str:
    return ", ".join(f"{kind}{number + 1}" for number in numbers)


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if not isinstance(value, float):
        return json.dumps(value)
    if not value or 1e-3 <= abs(value) < 1e5:
        return f"{value + 0:.12g}"
    # Powers of a thousand, as engineers write them.
    exponent = int(f"{value:e}".partition("e")[2]) // 3 * 3
    return f"{value / 10**exponent:.12g}e{exponent}"
