"""Where the common evaluation boards have their antennas."""

import re
from dataclasses import dataclass

from chirptrack.errors import InputError

Place = tuple[float, float]
"""(y, z), in steps of the board's pitch. For someone who faces the antennas, y runs to the right and z up."""


@dataclass(frozen=True, slots=True)
class Board:
    name: str
    chip: int
    """Its part number, which boards with other antennas may share."""
    band_hz: tuple[float, float]
    pitch_m: float
    receivers: tuple[Place, ...]
    transmitters: tuple[Place, ...]
    inverted: tuple[int, ...] = ()
    """The receivers, from 0, that are fed from the opposite side, which turns their phase by 180 degrees."""
    inverted_transmitters: tuple[int, ...] = ()
    lanes: int = 2

    def position_m(self, place: Place) -> list[float]:
        return [0.0, place[0] * self.pitch_m, place[1] * self.pitch_m]

    def sign(self, transmitter: int, receiver: int) -> int:
        return -1 if (transmitter in self.inverted_transmitters) != (receiver in self.inverted) else 1


BAND_60_HZ, BAND_77_HZ = (57e9, 64.1e9), (76e9, 81.1e9)
_LINE = ((0, 0), (1, 0), (2, 0), (3, 0))
_RAISED_MIDDLE = ((0, 0), (2, 1), (4, 0))

XWR1443 = Board("xWR1443BOOST", 1443, BAND_77_HZ, 1.9e-3, _LINE, _RAISED_MIDDLE, lanes=4)
XWR1642 = Board("xWR1642BOOST", 1642, BAND_77_HZ, 1.9e-3, _LINE, ((0, 0), (4, 0)))
XWR1843 = Board("xWR1843BOOST", 1843, BAND_77_HZ, 1.9e-3, _LINE, _RAISED_MIDDLE)
XWR1843_AOP = Board("xWR1843AOP", 1843, BAND_77_HZ, 1.9e-3, _LINE[::-1], ((0, 0), (0, -1), (0, -2)))
XWR6843_ISK = Board("xWR6843ISK", 6843, BAND_60_HZ, 2.5e-3, _LINE, _RAISED_MIDDLE)
XWR6843_ODS = Board(
    "xWR6843ISK-ODS", 6843, BAND_60_HZ, 2.426e-3, ((0, 0), (0, -1), (1, -1), (1, 0)), ((0, 0), (2, 0), (2, -2)), (1, 2)
)
XWR6843_AOP = Board(
    "xWR6843AOP", 6843, BAND_60_HZ, 2.5e-3, ((1, -1), (1, 0), (0, -1), (0, 0)), ((0, 0), (2, -2), (0, -2)), (1, 3)
)
AWR2944 = Board("AWR2944EVM", 2944, BAND_77_HZ, 1.9e-3, _LINE, ((0, 0), (2, 1.6), (4, 0), (8, 0)))
XWRL6432 = Board("xWRL6432BOOST", 6432, BAND_60_HZ, 2.418e-3, ((0, 0), (1, -1), (2, 0)), ((0, 0), (1, 0)), (1,), (1,))
CASCADE = Board(
    "MMWCAS-RF-EVM",
    2243,
    BAND_77_HZ,
    1.95177e-3,  # half a wavelength at 76.8 GHz
    tuple((first + step, 0) for first in (11, 50, 46, 0) for step in range(4)),
    ((11, 6), (10, 4), (9, 1), *((across, 0) for across in range(32, -1, -4))),
)
BGT60TR13C = Board("BGT60TR13C", 60, BAND_60_HZ, 2.5e-3, ((0, 0), (1, -1), (1, 0)), ((0, 0),))

COMMON_TI_BOARDS = (XWR1642, XWR1843, XWR1843_AOP, XWR1443, XWR6843_ISK, XWR6843_ODS, XWR6843_AOP)
"""Those whose files look alike. Of several that fit a file, the first is the likeliest."""
TI_BOARDS = (*COMMON_TI_BOARDS, AWR2944, XWRL6432, CASCADE)
# Names as they are printed on boards and as TI's programs give them, without the maker's letters.
_NAMES = {
    r"(1[24]xx|1443|1243|22xx|2243)(boost)?": XWR1443,
    r"(16xx|1642)(boost)?": XWR1642,
    r"(18xx|1843)(boost)?": XWR1843,
    r"(18xx|1843)aop": XWR1843_AOP,
    r"(6[48]xx|6[48]43)(isk)?": XWR6843_ISK,
    r"(6[48]xx|6[48]43)(isk)?ods": XWR6843_ODS,
    r"(6[48]xx|6[48]43)aop": XWR6843_AOP,
    r"29xx|294[34x]p?|2x44p?": AWR2944,
    r"l?6432(boost)?": XWRL6432,
    r"(2243)?cascade|mmwcas(rf)?": CASCADE,
    r"60tr13c": BGT60TR13C,
}


def find_board(name: str) -> Board | None:
    letters = re.sub(r"[\W_]", "", name.lower())
    matches = (
        board for pattern, board in _NAMES.items() if re.fullmatch(f"([xai]wr|ar|(demo)?bgt)?{pattern}(evm)?", letters)
    )
    return next(matches, None)


def named_board(name: str, choices: tuple[Board, ...]) -> Board:
    if (board := find_board(name)) is None or board not in choices:
        raise InputError(
            f"--board {name[:40]}: for this file, name one of {', '.join(each.name for each in choices)}. For another "
            "board, give `chirptrack configure` the nearest, and edit the positions that it prints"
        )
    return board
