"""Fixes as people read them."""

from collections.abc import Iterable

import numpy as np
from rich.table import Table
from rich.text import Text

from chirptrack.outputs.place.ground import ellipse_m
from chirptrack.terminal import plain_table
from chirptrack.text import in_hertz, one_line
from chirptrack_clients.messages import Fix

COLUMNS = "Fix", "Latitude", "Longitude", "Within (m)", "Frequency", "Stations"


def cells(fix: Fix) -> list[str]:
    """One for each of `COLUMNS`. It is within half of its error ellipse's length."""
    within_m = float(abs(ellipse_m(np.array(fix.covariance_m2))[0]))
    numbers = str(fix.id), f"{fix.latitude_deg:.6f}", f"{fix.longitude_deg:.6f}", f"{within_m:.{within_m < 10:d}f}"
    return [*numbers, in_hertz(fix.frequency_hz), one_line(", ".join(fix.stations))]


def fix_table(fixes: Iterable[Fix]) -> Table:
    table = plain_table([], COLUMNS)
    for fix in fixes:
        table.add_row(*map(Text, cells(fix)))
    return table
