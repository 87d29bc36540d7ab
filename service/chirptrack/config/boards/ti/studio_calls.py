"""The calls that mmWave Studio makes of a chip: as a Lua script asks for them, and as its LogFile.txt records them.

A script gives the units of Studio's screen, and the log those of the chip's registers.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from chirptrack.config.boards.antennas import BAND_60_HZ, BAND_77_HZ, Board, find_board
from chirptrack.config.boards.setup import Assumption
from chirptrack.config.boards.ti.chip import (
    RECEIVERS,
    TRANSMITTERS,
    Chip,
    Chirp,
    Profile,
    Subframe,
    antennas_in,
    cascaded,
    frequency_step_hz,
    shifter_phases_deg,
    slope_step_hz_per_s,
)
from chirptrack.errors import InputError

if TYPE_CHECKING:
    from chirptrack.config.boards.ti.lua import Call

_FRAME_TICK_S, _CHIRP_TICK_S = 5e-9, 10e-9
_FAMILY = "AR1642"  # what Studio calls every chip with two lanes, until it has asked which
_LOG_LINE = re.compile(r"(?m)^[^#\n]*?\bAPI:(\w+),(.*)")
_CONSOLE_LINE = re.compile(r"(?m)^.*?\[RadarAPI\]: *(ar1\.\w+\(.*\))?.*")
# The least number of fields in each call that we read.
_LOGGED = {"ChannelConfig": 2, "AdcOutConfig": 2, "DataFmtConfig": 5, "LaneConfig": 1, "ProfileConfig": 14}
_LOGGED |= {"ChirpConfig": 8, "FrameConfig": 5, "AdvancedFrameConfig": 38, "DataPathConfig": 2}
_SCRIPTED = {"ChanNAdcConfig": 10, "LVDSLaneConfig": 5, "ProfileConfig": 18, "ChirpConfig": 10, "FrameConfig": 5}
_SCRIPTED |= {"AdvanceFrameConfig": 38, "SetPerChirpPhaseShifterConfig": 5, "DataPathConfig": 2}
_UNREAD = re.compile(r"(?i)(?!.*mon).*(bpm|phaseshift|advchirp|dyn.*chirp)")


def is_log(text: str) -> bool:
    return bool(_LOG_LINE.search(text))


def is_script(text: str) -> bool:
    return any(re.search(r"\bar1\.\w+ *\(", line.partition("#")[0]) for line in text.splitlines())


def read_log(text: str, board_name: str | None) -> Chip:
    chip, previous = Chip(), ""
    calls = [(name, rest.strip().rstrip(",").split(",")) for name, rest in _LOG_LINE.findall(text)]
    chip.names = _names([fields[0] for name, fields in calls if name == "select_chip_version"], "select_chip_version")
    names = [board_name or "", *(each.value for each in reversed(chip.names) if each.value != _FAMILY)]
    board = next(filter(None, map(find_board, names)), None)
    for name, fields in calls:
        if name in _LOGGED:
            if len(fields) < _LOGGED[name] or not all(re.fullmatch(r" *-?[0-9]{1,11} *", each) for each in fields):
                raise InputError(f"its API:{name} is cut short or damaged: give the log as mmWave Studio wrote it")
            # Studio follows an ordinary frame with a copy in the advanced form.
            if (previous, name, fields[0]) != ("FrameConfig", "AdvancedFrameConfig", "1"):
                _apply_logged(chip, name, [float(each) for each in fields], board)
        previous = name
    chip.warnings += _unread([name for name, _ in calls if name not in _LOGGED])
    return chip


def _apply_logged(chip: Chip, name: str, fields: list[float], board: Board | None) -> None:
    match name, fields:
        case "ChannelConfig", [transmitters, receivers, *_]:
            chip.transmitters, chip.receivers = antennas_in(transmitters), antennas_in(receivers)
        case "AdcOutConfig", [bits_code, format_code, *_]:
            chip.bits_code, chip.format_code = bits_code, format_code
        case "DataFmtConfig", [_, _, _, q_first, *_]:
            chip.q_first = Assumption(bool(q_first), "by DataFmtConfig")
        case "DataPathConfig", [_, content, *_]:
            chip.adds_data = content > 1
        case "LaneConfig", [mask, *_]:
            chip.lanes = 4 if mask > 0b11 else 2
        case "ProfileConfig", [number, start, idle, adc_start, end, _, phases, slope, _, samples, rate_khz, *_]:
            band_hz = _band_hz(start, slope, board)
            sweep = start * frequency_step_hz(band_hz), slope * slope_step_hz_per_s(band_hz)
            times_s = _CHIRP_TICK_S * idle, _CHIRP_TICK_S * adc_start, _CHIRP_TICK_S * end
            chip.profiles[number] = Profile(*sweep, *times_s, samples, 1e3 * rate_khz, shifter_phases_deg(phases))
        case "ChirpConfig", [first, last, profile, start, slope, idle, adc_start, mask, *_]:
            band_hz = chip.profiles[profile].start_hz if profile in chip.profiles else BAND_77_HZ[0]
            sweep = start * frequency_step_hz(band_hz), slope * slope_step_hz_per_s(band_hz)
            chirp = Chirp(profile, antennas_in(mask), *sweep, _CHIRP_TICK_S * idle, _CHIRP_TICK_S * adc_start)
            chip.define(first, last, chirp)
        case "FrameConfig", [first, last, _, loops, period, *_]:
            chip.frame(first, last, loops, _FRAME_TICK_S * period)
        case "AdvancedFrameConfig", _:
            chip.subframes = _subframes(fields)


def _band_hz(start: float, slope: float, board: Board | None) -> float:
    """The bands count in different steps, so that 60 GHz has the code of 80 GHz, where few rising sweeps start."""
    if board is not None:
        return board.band_hz[0]
    start_hz = start * frequency_step_hz(BAND_77_HZ[0])
    return (BAND_60_HZ if start_hz > (79.99e9 if slope > 0 else BAND_77_HZ[1]) else BAND_77_HZ)[0]


def _subframes(fields: Sequence[float]) -> list[Subframe]:
    count, is_forced = min(int(fields[0]), 4), bool(int(fields[1]) & 1)
    return [Subframe.advanced(fields[2 + 9 * n : 11 + 9 * n], _FRAME_TICK_S, is_forced) for n in range(count)]


def _names(names: list[str], source: str) -> list[Assumption[str]]:
    return [Assumption(name, f"by its {source}", False) for name in sorted(names, key=lambda name: name != _FAMILY)]


def _unread(names: list[str]) -> list[str]:
    return [
        f"we do not read its {name}, which may change the chirps: give the .mmwave.json, or check the [dwell]"
        for name in dict.fromkeys(name[:60] for name in names if _UNREAD.match(name))
    ][:3]


def read_script(text: str, board_name: str | None) -> Chip:
    from chirptrack.config.boards.ti.lua import calls_in  # its parser is needed for nothing else

    if "[RadarAPI]:" in text:  # copied from Studio's console
        text = "\n".join(line[1] or "" if (line := _CONSOLE_LINE.match(each)) else "" for each in text.splitlines())
    # TI's own scripts ask the chip for its number, and keep that in partId.
    board = find_board(board_name or "")
    calls = calls_in(text, {"partId": float(board.chip)} if board else {})
    chips: dict[int, Chip] = defaultdict(Chip)
    for call in _settled([call for call in calls if call.name.removesuffix("_mult") in _SCRIPTED]):
        name, fields = call.name.removesuffix("_mult"), [each for each in call.arguments if isinstance(each, float)]
        is_for_several = name != call.name
        if len(fields) < max(len(call.arguments), _SCRIPTED[name] + is_for_several) or max(map(abs, fields)) > 1e12:
            raise InputError(
                f"line {call.line}: the script does not give all the numbers of ar1.{call.name}: write them into it, "
                "or give the capture's LogFile.txt"
            )
        for place in antennas_in(fields.pop(0)) if is_for_several else [0]:
            _apply_scripted(chips[place], name, fields, is_for_several)
    chip = cascaded(chips) if chips else Chip()
    if not any(call.name.startswith("ChanNAdcConfig") for call in calls):  # people keep that in another script
        chip.receivers = list(range(RECEIVERS))
        chip.warnings.append("it has no ar1.ChanNAdcConfig, so we assume four receivers and complex samples of 16 bits")
    if len(chips) == 1:
        chip.names = _scripted_names([call for call in calls if not call.branches])
    chip.warnings += _unread([call.name for call in calls if call.name.removesuffix("_mult") not in _SCRIPTED])
    return chip


def _scripted_names(calls: list["Call"]) -> list[Assumption[str]]:
    texts = [(call.name, each) for call in calls for each in call.arguments[:1] if isinstance(each, str)]
    chosen = [text for name, text in texts if name in ("SelectChipVersion", "deviceVariantSelection")]
    firmware = [found for name, text in texts if name == "DownloadMSSFw" for found in re.findall(r"xwr\d\dxx", text)]
    return _names(chosen, "SelectChipVersion") + _names(firmware, "firmware's name")


def _settled(calls: list["Call"]) -> list["Call"]:
    """The last call that sets each thing. Raises InputError if that depends on a branch that we could not decide."""
    latest: dict[object, Call] = {}
    doubts: dict[object, Call] = {}
    for call in calls:
        naming = call.name.endswith("_mult") + (2 if "Chirp" in call.name else call.name.startswith("Profile"))
        key = call.name.replace("Advance", ""), str(call.arguments[:naming])
        if not call.branches:
            doubts.pop(key, None)
        earlier = latest.pop(key, call)
        if earlier.branches[: len(call.branches)] != call.branches and earlier.arguments != call.arguments:
            doubts[key] = call
        latest[key] = call
    for call in doubts.values():
        raise InputError(
            f"line {call.line}: whether this ar1.{call.name} counts shows only when the script runs: if that depends "
            "on the chip, add --board; otherwise give the capture's LogFile.txt"
        )
    return list(latest.values())


def _apply_scripted(chip: Chip, name: str, fields: list[float], is_cascade: bool) -> None:
    """The AWR2944's calls have fields for a fourth transmitter."""

    def enabled(flags: Sequence[float]) -> list[int]:
        return [number for number, flag in enumerate(flags) if flag]

    match name:
        case "ChanNAdcConfig":
            count = TRANSMITTERS + (len(fields) > 10 and not is_cascade)
            chip.transmitters, chip.receivers = enabled(fields[:count]), enabled(fields[count : count + 4])
            chip.bits_code, chip.format_code = fields[count + 4], int(fields[count + 5]) & 0xFF
            chip.q_first = Assumption(bool(fields[count + 6]), "by ChanNAdcConfig")
        case "DataPathConfig":
            chip.adds_data = int(fields[1]) & 0xFF > 1
        case "LVDSLaneConfig":
            chip.lanes = 4 if any(fields[3:5]) else 2
        case "ProfileConfig":
            count = TRANSMITTERS + (len(fields) > 19)
            number, start_ghz, *times_us = fields[:5]
            slope, _, samples, rate_khz = fields[5 + 2 * count : 9 + 2 * count]
            phases_deg = fields[5 + count : 5 + 2 * count]
            chip.profiles[number] = Profile.typed([start_ghz, slope, *times_us, samples, rate_khz], phases_deg)
        case "ChirpConfig":
            chip.define(fields[0], fields[1], Chirp.typed(fields[2], enabled(fields[7:11]), fields[3:7]))
        case "SetPerChirpPhaseShifterConfig":
            chip.shift(fields[0], fields[1], fields[2:6])
        case "FrameConfig":
            chip.frame(fields[0], fields[1], fields[3], 1e-3 * fields[4])
        case "AdvanceFrameConfig":
            chip.subframes = _subframes(fields)
