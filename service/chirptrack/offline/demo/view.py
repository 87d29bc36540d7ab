"""The demo's screen. It fits 80 columns."""

from collections.abc import Iterable

from rich.console import Group
from rich.table import Table
from rich.text import Text

from chirptrack.offline.demo.scoreboard import Row, Scoreboard
from chirptrack.terminal import plain_table, rounded, track_style, with_error

_SCALE_DEG, _TICK_DEG, _CELLS_PER_TICK = 60, 20, 11
_CELLS = 2 * _SCALE_DEG // _TICK_DEG * _CELLS_PER_TICK + 1


def bearing_scale(board: Scoreboard) -> Group:
    """The targets above a scale of bearings, and the tracks below it."""
    ticks = range(-_SCALE_DEG, _SCALE_DEG + 1, _TICK_DEG)
    return Group(
        _marks("truth", ((row.truth.doa_deg, row.truth.name[0], "bold") for row in board.rows)),
        _marks("", ((tick, f" {tick}° ", "dim") for tick in ticks), fill="─"),
        _marks(
            "tracks", ((track.doa_deg or 0.0, str(track.id), f"bold {track_style(track)}") for track in board.tracks)
        ),
    )


def comparison(board: Scoreboard) -> Table:
    if any(row.truth.range_m is not None for row in board.rows):
        pairs = ["Range\ntrue", "(m)\ntracked", "Vel.\ntrue", "(m/s)\ntracked"]
    else:
        pairs = ["Freq.\ntrue", "(Hz)\ntracked", "Chirp\ntrue", "(Hz/s)\ntracked"]
    table = plain_table(["\nTarget", "\nTrack"], ["Bearing\ntrue", "(°)\nfound", "\ntracked", *pairs])
    table.padding, table.collapse_padding = (0, 1), True
    for row in board.rows:
        table.add_row(*_cells(row))
    return table


def _cells(row: Row) -> list[Text]:
    truth, track = row.truth, row.track
    tracked: tuple[float | None, float | None]
    if truth.range_m is None:
        true = truth.frequency_hz, truth.chirp_rate_hz_per_s
        tracked = (track.frequency_hz, track.chirp_rate_hz_per_s) if track else (None, None)
    else:
        true = truth.range_m, truth.radial_velocity_m_s or 0.0
        tracked = (track.radar.range_m, track.radar.radial_velocity_m_s) if track and track.radar else (None, None)
    style = track_style(track) if track else ""
    return [
        Text(truth.name, "bold"),
        Text(f"{track.id} {track.state}" if track else "none yet", style),
        Text(rounded(truth.doa_deg)),
        Text(rounded(row.source.doa_deg) if row.source else "-", style),
        Text(with_error(track.doa_deg, track.doa_std_deg) if track else "", style),
        Text(rounded(true[0])),
        Text(rounded(tracked[0]), style),
        Text(rounded(true[1])),
        Text(rounded(tracked[1]), style),
    ]


def _marks(label: str, marks: Iterable[tuple[float, str, str]], fill: str = " ") -> Text:
    """A line with each (bearing, text, style) centred at its place."""
    margin = 3
    cells = [(fill, "dim")] * (_CELLS + 2 * margin)
    for doa_deg, text, style in marks:
        if abs(doa_deg) <= _SCALE_DEG:
            first = margin + round((doa_deg + _SCALE_DEG) / _TICK_DEG * _CELLS_PER_TICK) - (len(text) - 1) // 2
            cells[first : first + len(text)] = [(character, style) for character in text]
    return Text.assemble((f"{label:6}", "dim"), *cells, no_wrap=True, overflow="crop")
