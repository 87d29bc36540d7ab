"""Tracks and health, as `listen` and `demo` show them on a terminal."""

from collections.abc import Sequence

from rich.table import Table
from rich.text import Text

from chirptrack.text import one_line
from chirptrack_clients.messages import Interferer, Status, Track

# The same order of hues as on the live page.
_TRACK_STYLES = ("dark_orange", "hot_pink", "green3", "gold3", "red1", "medium_purple1", "dark_cyan", "tan")
_HEALTH_STYLES = {"ok": "green", "no_data": "red"}


def track_style(track: Track) -> str:
    return _TRACK_STYLES[(track.id - 1) % len(_TRACK_STYLES)] if track.state != "tentative" else "dim"


def with_error(value: float | None, error: float | None) -> str:
    if value is None or error is None:
        return ""
    places = 3 if error < 0.01 else 2
    return f"{value:z.{places}f} ± {error:.{places}f}"


def rounded(value: float | None) -> str:
    """Two decimals for a number that is small enough to need them."""
    return "" if value is None else f"{value:z.2f}" if abs(value) < 1e6 else f"{value:.0f}"


def health_line(status: Status) -> Text:
    line = Text.assemble((status.health.replace("_", " "), f"bold {_HEALTH_STYLES.get(status.health, 'yellow')}"))
    if status.health != "ok":
        return line.append(f"  {one_line(status.reason)}")
    latency = "" if status.latency_s is None else f", latency {1000 * status.latency_s:.1f} ms"
    interference = f", interference {status.interference_db:.0f} dB" if status.interference_db >= 1 else ""
    return line.append(f"  {status.blocks_per_s:.1f} blocks/s{latency}, {status.workers} workers{interference}")


def plain_table(left: Sequence[str], right: Sequence[str]) -> Table:
    """A table without lines, with these left-aligned and then right-aligned columns."""
    table = Table(box=None, pad_edge=False, header_style="bold")
    for title in (*left, *right):
        table.add_column(title, justify="left" if title in left else "right", no_wrap=True)
    return table


def track_table(tracks: Sequence[Track]) -> Table:
    radar = next((track.radar for track in tracks if track.radar), None)
    titles = ["Frequency\nHz", "Chirp rate\nHz/s"]
    if radar is not None:
        titles = ["Range\nm", "Velocity\nm/s"] if radar.range_m is not None else ["Frequency\nHz", "Velocity\nm/s"]
    places = {
        "Elevation\n°": {track.id: with_error(track.elevation_deg, track.elevation_std_deg) for track in tracks},
        "Distance\nm": {track.id: with_error(track.distance_m, track.distance_std_m) for track in tracks},
    }
    places = {title: cells for title, cells in places.items() if any(cells.values())}
    table = plain_table(["Track", "State"], ["Bearing\n°", "Rate\n°/s", *places, *titles, "SNR\ndB"])
    for track in tracks:
        signal = [rounded(track.frequency_hz), rounded(track.chirp_rate_hz_per_s)]
        if track.radar is not None:
            signal[0] = with_error(track.radar.range_m, track.radar.range_std_m) or signal[0]
            signal[1] = with_error(track.radar.radial_velocity_m_s, track.radar.radial_velocity_std_m_s)
        place = [with_error(track.doa_deg, track.doa_std_deg), rounded(track.doa_rate_deg_per_s)]
        place += [cells[track.id] for cells in places.values()]
        table.add_row(Text(str(track.id), track_style(track)), track.state, *place, *signal, f"{track.snr_db:z.1f}")
    return table


def interferer_table(interferers: Sequence[Interferer]) -> Table:
    table = plain_table(["Interferer"], ["Bearing\n°", "SNR\ndB"])
    for number, each in enumerate(interferers, 1):
        table.add_row(str(number), with_error(each.doa_deg, each.doa_std_deg), f"{each.snr_db:z.1f}")
    return table
