"""The .cfg files of TI's mmWave SDK: one command a line, with its fields in a fixed order."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.boards import antennas
from chirptrack.config.boards.antennas import TI_BOARDS, Board
from chirptrack.config.boards.setup import Key, Setup
from chirptrack.config.radar import MAX_TRANSMITTERS
from chirptrack.errors import InputError

_MAX_CHIRPS = 512
_RECEIVERS = 4
# TI scales its calibration so that the largest factor is 1. One far below that is of a channel that was not measured.
_LEAST_FACTOR = 0.01
_USAGE = [
    "  chirptrack process CAPTURE.bin --config THIS.toml",
    "  chirptrack serve --config THIS.toml    # and, for a DCA1000's packets:",
    "  python -m chirptrack_clients.dca1000 --config THIS.toml --listen HOST:4098",
]


class _Ramp(NamedTuple):
    start_ghz: float
    slope_mhz_per_us: float
    idle_us: float
    adc_start_us: float
    end_us: float
    samples: float
    rate_khz: float


class _Commands:
    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._lines: dict[str, list[tuple[int, list[str]]]] = {}
        for number, line in enumerate(text.splitlines(), 1):
            if words := re.split(r"%|#|//", line.replace("\u2212", "-"))[0].split():
                if words[0].lower() == "flushcfg":
                    self._lines.clear()
                self._lines.setdefault(words[0].lower(), []).append((number, words[1:]))

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._lines

    def every(self, name: str, fields: int) -> list[list[float]]:
        """Each use of a command, which must have at least so many fields."""
        uses = []
        for number, words in self._lines.get(name.lower(), []):
            try:
                uses.append([float(int(word, 16) if word.lower().startswith("0x") else word) for word in words])
            except (ValueError, OverflowError):
                uses.append([math.nan])
            if len(words) < fields or not all(abs(value) < 1e12 for value in uses[-1]):
                raise self.error(f"line {number}: give {name} {fields} plain numbers, with decimal points and spaces")
        return uses

    def last(self, name: str, fields: int, default: list[float] | None = None) -> list[float]:
        if uses := self.every(name, fields):
            return uses[-1]
        if default is None:
            raise self.error(f"there is no {name}: give the whole file that was sent to the radar")
        return default

    def error(self, text: str) -> InputError:
        return InputError(f"{self._path}: {text}")


def is_cfg(text: str) -> bool:
    return bool(re.search(r"(?im)^[^\S\n]*(profileCfg|channelCfg|dfeDataOutputMode)[^\S\n]+[^\s=]", text))


def read_cfg(path: Path, text: str, board_name: str | None) -> Setup:
    commands = _Commands(path, text)
    _refuse_other_modes(commands)
    first, last, loops, _, period_ms = commands.last("frameCfg", 5)[:5]
    if not 0 <= first <= last < _MAX_CHIRPS or loops < 1:
        raise commands.error(f"frameCfg asks for chirps {first:g} to {last:g}, {loops:g} times: check its fields")
    ramp, turns = _loop(commands, range(int(first), int(last) + 1))
    # A loop that repeats itself is several sweeps of each transmitter.
    length = next(n for n in range(1, len(turns) + 1) if turns == turns[:n] * (len(turns) // n))
    if length > MAX_TRANSMITTERS:
        raise commands.error(
            f"the transmitters' turns repeat only after {length} chirps: use at most {MAX_TRANSMITTERS}"
        )
    receivers = _antennas(commands.last("channelCfg", 2)[0])
    if not 2 <= len(receivers) <= max(receivers, default=0) + 1 <= _RECEIVERS:
        raise commands.error(f"channelCfg enables {len(receivers)} receivers: enable two to four of RX1 to RX4")
    frequency_hz = 1e9 * ramp.start_ghz + 1e6 * ramp.slope_mhz_per_us * ramp.adc_start_us
    transmitters = turns[:length]
    if board_name is not None:
        board = antennas.named_board(board_name, TI_BOARDS)
    else:
        board = _stated_board(commands, text, frequency_hz, transmitters)
    if not board.band_hz[0] <= frequency_hz <= board.band_hz[1] or max(transmitters) >= len(board.transmitters):
        raise commands.error(
            f"an {board.name} cannot sweep from {ramp.start_ghz:g} GHz on TX{max(transmitters) + 1}: check --board"
        )
    is_real, keys = _sample_keys(commands, board)
    setup = Setup(
        board=board,
        receivers=receivers,
        transmitters=transmitters,
        frequency_hz=frequency_hz,
        slope_hz_per_s=1e12 * ramp.slope_mhz_per_us,
        samples=int(ramp.samples),
        sample_rate_hz=1e3 * ramp.rate_khz,
        interval_s=1e-6 * (ramp.idle_us + ramp.end_us),
        sweeps=int(loops) * len(turns) // length,
        period_s=1e-3 * period_ms,
        is_real=is_real,
        keys=keys,
        usage=[*_USAGE],
    )
    _add_processing(commands, setup)
    return setup


def _refuse_other_modes(commands: _Commands) -> None:
    if "chirpComnCfg" in commands:
        raise commands.error("chirpComnCfg is for the xWRL chips, whose files we do not read: write [waveform] by hand")
    if (mode := commands.last("dfeDataOutputMode", 1, [1])[0]) != 1:
        name = "subframes (advFrameCfg)" if mode == 3 else "a mode without ordinary frames"
        raise commands.error(f"dfeDataOutputMode {mode:g} asks for {name}, which we cannot process: use mode 1")
    if len(commands.last("frameCfg", 5)) > 7:
        raise commands.error(
            "frameCfg has the 8 fields of the AWR2x44, whose files we do not read: write [waveform] by hand"
        )
    if any(commands.last("channelCfg", 2)[2:3]):
        raise commands.error("channelCfg asks for cascaded chips, which we cannot process: use one chip")
    if commands.last("bpmCfg", 2, [0, 0])[1]:
        raise commands.error("bpmCfg makes transmitters fire together, and we need them to take turns: turn it off")
    _, has_header, content = commands.last("lvdsStreamCfg", 3, [0, 0, 1])[:3]
    if content and (has_header or content != 1):
        raise commands.error("lvdsStreamCfg puts headers or other data among the samples: use lvdsStreamCfg -1 0 1 0")


def _loop(commands: _Commands, chirps: range) -> tuple[_Ramp, list[int]]:
    """The ramp that all the chirps share, and the transmitter of each."""
    profiles = {fields[0]: fields for fields in commands.every("profileCfg", 11)}
    definitions = commands.every("chirpCfg", 8)[::-1]
    ramps, turns = set(), []
    for chirp in chirps:
        fields = next((each for each in definitions if each[0] <= chirp <= each[1]), None)
        if fields is None or fields[2] not in profiles:
            raise commands.error(f"frameCfg uses chirp {chirp}, which has no chirpCfg or no profileCfg: add it")
        profile, (start_hz, slope_khz, idle_us, adc_start_us, mask) = profiles[fields[2]], fields[3:8]
        if len(firing := _antennas(mask)) != 1:
            who = "transmitters that fire together" if firing else "no transmitter"
            raise commands.error(
                f"chirp {chirp} has {who}, and we need them to take turns: give it a mask of 1, 2 or 4"
            )
        turns += firing
        sweep = profile[1] + 1e-9 * start_hz, profile[7] + 1e-3 * slope_khz
        ramps.add(_Ramp(*sweep, profile[2] + idle_us, profile[3] + adc_start_us, profile[4], profile[9], profile[10]))
    if len(ramps) > 1:
        differing = [
            name for name, values in zip(_Ramp._fields, zip(*ramps, strict=True), strict=True) if len(set(values)) > 1
        ]
        raise commands.error(f"the chirps differ in {', '.join(differing)}, and we need them alike: use one profile")
    ramp = ramps.pop()
    if not ramp.slope_mhz_per_us or ramp.samples < 1 or ramp.rate_khz < 1 or ramp.idle_us + ramp.end_us <= 0:
        raise commands.error("profileCfg has no slope, samples, sample rate or duration: check its fields")
    return ramp, turns


def _antennas(mask: float) -> list[int]:
    return [bit for bit in range(16) if int(mask) >> bit & 1]


def _stated_board(commands: _Commands, text: str, frequency_hz: float, transmitters: list[int]) -> Board:
    """By the antennas that the file lists, or else by the comment that TI's visualizer leaves."""
    in_band = [board for board in TI_BOARDS if board.band_hz[0] <= frequency_hz <= board.band_hz[1]]
    lanes = 4 if len(commands.last("adcbufCfg", 4, [])) == 4 else 2  # the xWR14xx has no subframes to name
    likely = [board for board in in_band if board.lanes == lanes and max(transmitters) < len(board.transmitters)]
    if "antGeometry0" in commands:
        listed = np.array([commands.last(f"antGeometry{axis}", _RECEIVERS)[:_RECEIVERS] for axis in (0, 1)]).T * [-1, 1]
        for board in likely:
            if not np.ptp(listed - board.receivers, axis=0).any() and _lists_transmitters(
                commands, board, transmitters
            ):
                return board
        raise commands.error("antGeometry0 and 1 fit no board that we know: give --board, and edit the positions")
    # The calibration's signs undo the inverted receivers, which tells the boards of one chip apart.
    signs = commands.last("compRangeBiasAndRxChanPhase", 9, [0, *[1, 0] * _RECEIVERS])[1:9]
    by_signs = [board for board in likely if board.inverted and signs == _neutral_calibration(board)]
    platform = re.search(r"(?im)^\W*Platform *: *(\w+)", text)
    if platform and (stated := antennas.find_board(platform[1])) and stated in TI_BOARDS:
        return by_signs[0] if by_signs and stated == antennas.XWR6843_ISK else stated
    if by_signs:
        return by_signs[0]
    names = ", ".join(board.name for board in likely or TI_BOARDS)
    raise commands.error(f"the file does not name a board that we know: add --board with one of {names}")


def _lists_transmitters(commands: _Commands, board: Board, transmitters: list[int]) -> bool:
    """Whether the virtual array in the file is this board's, with its transmitters by number or by turn."""
    across, up = (commands.last(f"antGeometry{axis}", _RECEIVERS)[::_RECEIVERS] for axis in (0, 1))
    listed = [(across[0] - y, z - up[0]) for y, z in zip(across, up, strict=False)]
    by_turn = np.array([board.transmitters[number] for number in transmitters])
    return listed in (list(board.transmitters), list(map(tuple, by_turn - by_turn[0])))


def _neutral_calibration(board: Board) -> list[float]:
    return [part for receiver in range(_RECEIVERS) for part in (-1 if receiver in board.inverted else 1, 0)]


def _sample_keys(commands: _Commands, board: Board) -> tuple[bool, dict[str, list[Key]]]:
    """Whether the samples are real, and the keys that say how a DCA1000 stores them."""
    bits_code, form = commands.last("adcCfg", 2, [2, 1])[:2]
    if bits_code not in (0, 1, 2):
        raise commands.error(f"adcCfg {bits_code:g} is no width: give 0, 1 or 2, for 12, 14 or 16 bits")
    buffer_is_real, q_first, by_receiver, _ = commands.last("adcbufCfg", 4, [0, 1, board.lanes == 2, 1])[-4:]
    if bool(by_receiver) != (board.lanes == 2):
        raise commands.error(
            f"adcbufCfg sets an interleaving that we cannot read from an {board.name}: make its last field but one "
            f"{int(board.lanes == 2)}, or check --board"
        )
    is_real = form in (0, 3) or bool(buffer_is_real)
    if board.lanes == 4:
        layout, why = "dca1000-4-lane", "four lanes"
    else:
        layout, why = (
            ("dca1000-swapped", "Q first, by adcbufCfg") if q_first and not is_real else ("dca1000", "two lanes")
        )
    source: list[Key] = [("datatype", "ri16_le" if is_real else "ci16_le", ""), ("layout", layout, why)]
    source += [("adc_bits", 12 + 2 * int(bits_code), "")] if bits_code != 2 else []
    conjugate: Key = ("conjugate", True, "TI's beats are positive, and ours negative")
    if board.lanes == 4 and q_first:
        conjugate = ("conjugate", False, "TI's beats would need it, but adcbufCfg puts Q first, which does the same")
    return is_real, {"input": source, "conditioning": [] if is_real else [conjugate], "dwell": []}


def _add_processing(commands: _Commands, setup: Setup) -> None:
    """What TI's own processing would have done with the samples."""
    board, dwell = setup.board, setup.keys["dwell"]
    if commands.last("clutterRemoval", 1, [0])[-1]:
        dwell.append(("# min_speed_m_s", 0, "would report still echoes, but clutterRemoval is on"))
    else:
        dwell.append(("min_speed_m_s", 0, "clutterRemoval is off; remove this line to report only what moves"))
    if commands.last("adcCfg", 2, [2, 1])[1] == 2 and not setup.is_real:
        dwell.append(
            ("range_m", [0, round(setup.reach_m / 2, 2)], "by adcCfg, the other half of the band is the image")
        )
    conditioning = setup.keys["conditioning"]
    if (factors := _calibration(commands, setup)) is not None:
        # TI multiplies its beats by these, and we take out the error of their conjugates.
        gains_db = np.round(-20 * np.log10(np.abs(factors) / np.abs(factors).mean()), 2)
        conditioning.append(("gain_db", gains_db.tolist(), "of each virtual channel, by compRangeBiasAndRxChanPhase"))
        conditioning.append(("phase_deg", np.round(np.angle(factors, deg=True), 1).tolist(), ""))
    elif board.inverted:
        phases_deg = [180 * (number in board.inverted) for number in setup.receivers]
        conditioning.append(("phase_deg", phases_deg, "some receivers are fed from the opposite side"))


def _calibration(commands: _Commands, setup: Setup) -> NDArray[np.complex128] | None:
    """The measured factor of each virtual channel; None if the file has only the signs that the visualizer writes."""
    bias_m, *parts = commands.last("compRangeBiasAndRxChanPhase", 1, [0])
    if bias_m:
        setup.usage += ["", f"Ranges include the bias of {bias_m:g} m in compRangeBiasAndRxChanPhase: subtract it."]
    # The pairs go by the transmitter's number, not by its turn.
    channels = [
        _RECEIVERS * transmitter + receiver for transmitter in setup.transmitters for receiver in setup.receivers
    ]
    if set(parts) <= {-1, 0, 1} or len(parts) < 2 * max(channels) + 2:
        return None
    factors = np.array(parts[: len(parts) // 2 * 2]).view(complex)[channels]
    if len(signs := commands.last("antPhaseRot", 1, [1])) > max(channels):  # some demos keep the signs apart
        factors *= np.take(signs, channels)
    return factors if np.abs(factors).min() > _LEAST_FACTOR else None
