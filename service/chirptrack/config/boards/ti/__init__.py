"""TI's files. Each kind has a reader that fills in a `Chip`, which is checked and translated here."""

import re
from pathlib import Path

from chirptrack.config.boards.antennas import CASCADE, XWRL6432, Board
from chirptrack.config.boards.setup import STILL_ECHOES, Assumption, Pattern, Setup
from chirptrack.config.boards.ti import cfg, studio_calls, studio_exports
from chirptrack.config.boards.ti.chip import RECEIVERS, Chip
from chirptrack.config.boards.ti.choice import choose_board
from chirptrack.config.boards.ti.commands import is_cfg
from chirptrack.config.boards.ti.pattern import pattern_of, ramps_of, samples_in
from chirptrack.config.files import read_table
from chirptrack.config.frontend import Layout
from chirptrack.errors import InputError, Note

# TI scales its calibration so that the largest factor is 1. One far below that is of a channel that was not measured.
_LEAST_FACTOR = 0.01
_USAGE = [
    "  chirptrack process CAPTURE.bin --config THIS.toml",
    "  chirptrack serve --config THIS.toml    # and, for a DCA1000's packets:",
    "  python -m chirptrack_clients.dca1000 --config THIS.toml --listen HOST:4098",
]


def read_file(path: Path, text: str, board_name: str | None, subframe: int | None) -> Setup | None:
    """None if the file is not TI's."""
    suffix = path.suffix.lower()
    table = read_table(path) if re.match(r'\s*\{.*"mmWaveDevices?"\s*:', text, re.DOTALL) else None
    try:
        if table is not None:
            chip = studio_exports.read_json(table, path)
        elif suffix != ".lua" and is_cfg(text):
            chip = cfg.read_cfg(text, subframe or 0)
        elif suffix == ".xml" or re.match(r"\s*<", text):
            chip = studio_exports.read_xml(text)
        elif suffix != ".lua" and studio_calls.is_log(text):
            chip = studio_calls.read_log(text, board_name)
        elif suffix == ".lua" or (suffix != ".toml" and studio_calls.is_script(text)):
            chip = studio_calls.read_script(text, board_name)
        else:
            return None
        return _translate(chip, path.name, board_name, subframe)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _translate(chip: Chip, origin: str, board_name: str | None, subframe: int | None) -> Setup:
    _check(chip)
    subframe = _chosen_subframe(chip, origin, subframe)
    ramps = ramps_of(chip, chip.subframes[subframe])
    sweep, pattern = ramps.sweep, pattern_of(ramps)
    frequency_hz = sweep.start_hz + sweep.slope_hz_per_s * sweep.adc_start_s
    firing = sorted(antenna for group in pattern.transmitters for antenna in group)
    board, rivals = choose_board(chip, frequency_hz, firing, board_name, origin)
    setup = Setup(
        origin=origin,
        board=board,
        receivers=chip.receivers,
        pattern=pattern,
        frequency_hz=frequency_hz,
        slope_hz_per_s=sweep.slope_hz_per_s,
        samples=int(sweep.samples),
        sample_rate_hz=sweep.sample_rate_hz,
        period_s=sum(each.period_s for each in chip.subframes),
        is_real=chip.is_real,
        keys={"input": [], "dwell": [STILL_ECHOES]} | chip.keys,
        usage=_USAGE[: 1 if len(chip.subframes) > 1 or board.value == CASCADE else None],
        warnings=chip.warnings + _joint_firing(pattern),
        rivals=rivals,
        lanes=_lane_order(chip, board.value),
        q_first=None if chip.is_real else chip.q_first or Assumption(False, "as is mmWave Studio's default", False),
        factors=chip.factors,
    )
    setup.gather_frames(is_possible=len(chip.subframes) == 1)
    _check_calibration(setup, firing)
    _add_sample_keys(setup, chip, subframe)
    return setup


def _check(chip: Chip) -> None:
    for part, name in ((chip.profiles, "profile"), (chip.subframes, "frame"), (chip.receivers, "receiver")):
        if not part:
            raise InputError(f"it sets up no {name}: give the whole of the file that set the radar up")
    if chip.adds_data:
        raise InputError("its data path puts other data among the samples: capture again with ADC_ONLY")
    if chip.bits_code not in (0, 1, 2) or chip.format_code not in (0, 1, 2, 3):
        raise InputError(
            f"the ADC has no width {chip.bits_code:g} with format {chip.format_code:g}: give 0, 1 or 2 for 12, 14 or "
            "16 bits, and then 0 for real samples or 1 for complex ones"
        )


def _chosen_subframe(chip: Chip, origin: str, subframe: int | None) -> int:
    captured = [number for number, each in enumerate(chip.subframes) if each.is_captured]
    if subframe in captured or (subframe is None and len(chip.subframes) == 1):
        return subframe or 0
    choices = " or ".join(f"{origin}:{number}" for number in captured)
    cause = "its frames have subframes" if subframe is None else f"it captures no subframe {subframe}"
    raise InputError(f"{cause}: name the one to process, as {choices}")


def _joint_firing(pattern: Pattern) -> list[str]:
    joint = [" and ".join(f"TX{each + 1}" for each in group) for group in pattern.transmitters if len(group) > 1]
    return [Note(f"{names} fire together, and count as one transmitter") for names in joint]


def _lane_order(chip: Chip, board: Board) -> Assumption[Layout]:
    if board == CASCADE:
        return Assumption("interleaved", "as its capture board stores them")
    if board.chip == XWRL6432.chip:
        return Assumption("planar", "a guess, so prefer an array file", False)
    if (stated := chip.is_interleaved) and stated.value != (board.lanes == 4):
        if stated.value and chip.is_real:
            return Assumption("interleaved", stated.why)
        raise InputError(
            f"we cannot read an {board.name} whose receivers are {'' if stated.value else 'not '}interleaved "
            f"({stated.why}): make that command's last field but one {int(stated.value)}, or check --board"
        )
    return Assumption("dca1000-4-lane" if board.lanes == 4 else "dca1000", "as that board has")


def _check_calibration(setup: Setup, firing: list[int]) -> None:
    if (factors := setup.factors) is None:
        return
    if max(firing) >= len(factors) or max(setup.receivers) >= factors.shape[1]:
        fault = "has too few pairs for the antennas in use"
    elif abs(factors[firing][:, setup.receivers]).min() <= _LEAST_FACTOR:
        fault = "has a pair that is next to zero"
    else:
        return
    setup.factors = None
    setup.warnings.append(f"its calibration {fault}, and is left out: measure it again, or use `chirptrack calibrate`")


def _add_sample_keys(setup: Setup, chip: Chip, subframe: int) -> None:
    source = setup.keys["input"]
    if chip.bits_code != 2:
        source.append(("adc_bits", 12 + 2 * int(chip.bits_code), ""))
    if chip.format_code == 2:
        why = "the other half of the band is the image"
        setup.keys["dwell"].append(("range_m", [0, round(setup.reach_m / 2, 2)], why))
    stored = RECEIVERS if setup.board.value.lanes == 4 else min(len(chip.receivers), RECEIVERS)
    sizes = [stored * (2 if chip.is_real else 4) * samples_in(chip, each) * each.is_captured for each in chip.subframes]
    if any(skipped := [sum(sizes[:subframe]), sum(sizes[subframe + 1 :])]):
        source.append(("skip_bytes", skipped, f"the subframes before and after subframe {subframe}"))
