"""Which board a TI file is for. Few say, and boards with one chip differ in their antennas."""

import re

from chirptrack.config.boards.antennas import COMMON_TI_BOARDS, TI_BOARDS, Board, find_board, named_board
from chirptrack.config.boards.setup import Assumption
from chirptrack.config.boards.ti.chip import Chip
from chirptrack.errors import InputError


def choose_board(
    chip: Chip, frequency_hz: float, firing: list[int], name: str | None, file_name: str
) -> tuple[Assumption[Board], tuple[Board, ...]]:
    """The likeliest, and the others that fit the file and would give other angles."""

    def fits(board: Board) -> bool:
        has_antennas = max(firing) < len(board.transmitters) and max(chip.receivers) < len(board.receivers)
        return has_antennas and board.band_hz[0] <= frequency_hz <= board.band_hz[1]

    asked = f"from {frequency_hz / 1e9:.4g} GHz on TX{max(firing) + 1} and RX{max(chip.receivers) + 1}"
    if stated := (chip.board if name is None else Assumption(named_board(name, TI_BOARDS), "by --board")):
        if not fits(stated.value):
            raise InputError(f"an {stated.value.name} ({stated.why}) cannot sweep {asked}: check --board")
        return stated, ()
    fitting = [board for board in COMMON_TI_BOARDS if fits(board)] or [board for board in TI_BOARDS if fits(board)]
    if not fitting:
        raise InputError(f"no board that we know can sweep {asked}: check the file, or write [array] by hand")
    named = [
        Assumption(board, each.why, each.is_sure)
        for each in chip.names
        if (board := find_board(each.value)) and fits(board)
    ]
    if named:
        likeliest = named[-1]
        if likeliest.is_sure:
            return likeliest, ()
        fitting = [board for board in fitting if board.chip == likeliest.value.chip]
    else:
        fitting = [board for board in fitting if board.lanes == chip.lanes] or fitting
        powered = [board for board in fitting if max(chip.transmitters, default=0) < len(board.transmitters)]
        likeliest = Assumption((fitting := powered or fitting)[0], "the commonest that fits the file")
    likeliest = _by_file_name(fitting, file_name) or _by_signs(fitting, chip) or likeliest
    arrays = {_virtual_array(board, firing, chip.receivers): board for board in reversed(fitting)}
    arrays.pop(_virtual_array(likeliest.value, firing, chip.receivers), None)
    return likeliest, tuple(board for board in fitting if board in arrays.values())


def _by_file_name(boards: list[Board], file_name: str) -> Assumption[Board] | None:
    """Such as ODS_6m_default.cfg, or profile_xwr18xx.cfg."""
    matching = boards
    for word in re.findall(r"(?<![a-z])(?:aop|ods|isk|boost)(?![a-z])|(?<!\d)\d\d(?:\d\d|xx)(?!\d)", file_name.lower()):
        of_chip = getattr(find_board(word), "chip", None)
        matching = [each for each in matching if each.chip == of_chip or each.name.lower().endswith(word)] or matching
    return Assumption(matching[0], "by the file's name") if len(matching) < len(boards) else None


def _by_signs(boards: list[Board], chip: Chip) -> Assumption[Board] | None:
    """A neutral calibration still undoes the inverted receivers."""
    for board in boards:
        if board.inverted and chip.signs == [board.sign(0, number) for number in range(len(board.receivers))]:
            return Assumption(board, "by the signs of its calibration")
    return None


def _virtual_array(board: Board, firing: list[int], receivers: list[int]) -> tuple[tuple[complex, int], ...]:
    """The places and signs of the channels in use, against the first."""
    pairs = [(transmitter, receiver) for transmitter in firing for receiver in receivers]
    places = [complex(*board.transmitters[one]) + complex(*board.receivers[other]) for one, other in pairs]
    signs = [board.sign(*pair) * board.sign(*pairs[0]) for pair in pairs]
    return tuple((place - places[0], sign) for place, sign in zip(places, signs, strict=True))
