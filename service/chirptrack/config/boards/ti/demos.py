"""What a .cfg tells TI's own processing: the antennas, their calibration and what to leave out."""

from dataclasses import replace

import numpy as np

from chirptrack.config.boards.antennas import AWR2944, BAND_60_HZ, BAND_77_HZ, COMMON_TI_BOARDS, XWRL6432, find_board
from chirptrack.config.boards.setup import LIGHT_M_S, Assumption
from chirptrack.config.boards.ti.chip import BANDS_PART_HZ, RECEIVERS, Chip
from chirptrack.config.boards.ti.commands import Commands
from chirptrack.config.boards.ti.site import site_keys
from chirptrack.errors import InputError, Note

_AZIMUTH_FIRST = [0, 3, 1, 2]  # the AWR2944's rows of calibration, by transmitter, in files that list no antennas


def read_processing(commands: Commands, chip: Chip, subframe: int) -> None:
    is_low_power = "chirpComnCfg" in commands
    receivers = len(XWRL6432.receivers) if is_low_power else RECEIVERS
    if chip.profiles and "antGeometryCfg" in commands:
        _read_antennas(commands, chip, receivers, is_low_power)
    elif chip.profiles and "antGeometry0" in commands:
        _recognise_antennas(commands, chip)
    elif is_low_power:
        name = "".join(commands.words("antGeometryBoard")) or XWRL6432.name
        if find_board(name) != XWRL6432 or chip.profiles[0].start_hz > BANDS_PART_HZ:
            raise InputError(f"of the xWRL boards we know only the {XWRL6432.name}: add your board's antGeometryCfg")
    _read_calibration(commands, chip, receivers, keeps_signs=is_low_power or "antGeometryCfg" in commands)
    chip.keys |= site_keys(commands, chip.warnings)
    if any(commands.of_subframe("clutterRemoval", 1, subframe)):
        chip.keys["dwell"] = [("# min_speed_m_s", 0, "would report still echoes, but clutterRemoval is on")]


def _read_antennas(commands: Commands, chip: Chip, receivers: int, is_low_power: bool) -> None:
    """A row and a column for each virtual antenna, and then the pitches. Rows count downwards."""
    *cells, across, down = commands.last("antGeometryCfg", 2 * receivers + 2)
    if len(cells) % (2 * receivers) or min(across, down) < 1e-3:
        raise InputError(f"antGeometryCfg needs {2 * receivers} numbers for each transmitter, and then two pitches")
    places = np.reshape(cells, (-1, receivers, 2))[..., ::-1] * [1, -down / across]
    places -= places[0, 0].copy()
    if not np.allclose(places, places[:, :1] + places[:1]):
        raise InputError("antGeometryCfg moves the receivers from one transmitter to the next: check its numbers")
    sweep = next(iter(chip.profiles.values()))
    middle_hz = sweep.start_hz + sweep.slope_hz_per_s * sweep.end_s / 2
    board = replace(
        XWRL6432 if is_low_power else AWR2944,
        name="xWRL board" if is_low_power else "AWR2x44 board",
        band_hz=BAND_77_HZ if sweep.start_hz > BANDS_PART_HZ else BAND_60_HZ,
        pitch_m=across * (1e-3 if is_low_power else LIGHT_M_S / max(middle_hz, BAND_60_HZ[0])),
        receivers=tuple(map(tuple, places[0].tolist())),
        transmitters=tuple(map(tuple, places[:, 0].tolist())),
    )
    chip.board = Assumption(board, "with the antennas of its antGeometryCfg")


def _recognise_antennas(commands: Commands, chip: Chip) -> None:
    """These lines give no pitch, but they tell the boards apart. They go by the transmitters' numbers or turns."""
    across, up = (commands.last(f"antGeometry{axis}", RECEIVERS) for axis in (0, 1))
    listed = [complex(-y, z) - complex(-across[0], up[0]) for y, z in zip(across, up, strict=False)]
    turns = [chirp.transmitters[0] for _, chirp in sorted(chip.chirps.items()) if chirp.transmitters]
    is_high = next(iter(chip.profiles.values())).start_hz > BANDS_PART_HZ
    for board in (each for each in COMMON_TI_BOARDS if (each.band_hz == BAND_77_HZ) == is_high):
        for order in (range(len(board.transmitters)), dict.fromkeys(turns)):
            senders = [complex(*board.transmitters[number]) for number in order if number < len(board.transmitters)]
            virtual = [sender + complex(*place) for sender in senders for place in board.receivers]
            if listed == [place - virtual[0] for place in virtual] and board.lanes == (chip.lanes or 2):
                chip.board = Assumption(board, "by its antGeometry0 and antGeometry1")
                return
    chip.warnings.append("its antGeometry0 and antGeometry1 fit no board that we know: check the positions")


def _read_calibration(commands: Commands, chip: Chip, receivers: int, keeps_signs: bool) -> None:
    """The pairs go by the transmitter's number, and then by the receiver's."""
    bias_m, *parts = commands.last("compRangeBiasAndRxChanPhase", 1, [0])
    if bias_m:
        chip.warnings.append(Note(f"ranges include the bias of {bias_m:g} m in its calibration: subtract it"))
    if is_for_ddm := "antennaCalibParams" in commands:
        parts = commands.last("antennaCalibParams", 2)
    pairs = np.reshape(parts[: len(parts) // (2 * receivers) * 2 * receivers], (-1, receivers, 2))
    factors = pairs @ ([1j, 1] if is_for_ddm else [1, 1j])
    if is_for_ddm and "antGeometryCfg" not in commands and len(factors) == len(_AZIMUTH_FIRST):
        factors = factors[_AZIMUTH_FIRST]
    if set(parts) <= {-1, 0, 1} and not factors.imag.any() and not (keeps_signs and parts):
        # Nothing was measured, and people carry such a line from one board to another.
        chip.signs = parts[: 2 * receivers : 2]
        return
    # Some demos keep the inverted antennas' signs apart, but a calibration that another demo measured has them already.
    if len(signs := commands.last("antPhaseRot", 1, [])) >= factors.size:
        signed = factors * np.reshape(signs[: factors.size], factors.shape)
        factors = min(factors, signed, key=lambda each: abs(each.sum(1)).sum())
    chip.factors = factors
