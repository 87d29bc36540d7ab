"""The best pairing of tracks with sources. Loading SciPy's solver would cost the service's main process 25 MB."""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import kernel
from chirptrack.tracking.kalman import Floats


@kernel
def best_pairing(gains: Floats, pairing: NDArray[np.int64]) -> None:
    """Fill `pairing` with each track's source, or -1, so that the sum of `gains`, (tracks, sources), is greatest.

    A gain of 0 forbids a pair. This is the Hungarian method: each source in turn takes the cheapest chain of moves that
    ends in a free seat. There is a seat for each track, and a spare one of no worth for each source.
    """
    tracks, sources = gains.shape
    seats = tracks + sources
    entrance = seats  # where the source that is being seated waits
    marks, prices = np.zeros((3, seats + 1), np.int64), np.zeros((3, seats + 1))
    holder, came_from, reached = marks[0], marks[1], marks[2]
    source_price, seat_price, slack = prices[0], prices[1], prices[2]
    for seat in range(seats):
        holder[seat] = -1
    for source in range(sources):
        for seat in range(seats + 1):
            slack[seat], reached[seat] = math.inf, 0
        here, holder[entrance] = entrance, source
        while holder[here] >= 0:
            reached[here], mover, cheapest = 1, holder[here], -1
            for seat in range(seats):
                if not reached[seat]:
                    cost = (-gains[seat, mover] if seat < tracks else 0.0) - source_price[mover] - seat_price[seat]
                    if cost < slack[seat]:
                        slack[seat], came_from[seat] = cost, here
                    if cheapest < 0 or slack[seat] < slack[cheapest]:
                        cheapest = seat
            rise = slack[cheapest]
            for seat in range(seats + 1):
                if reached[seat]:
                    source_price[holder[seat]] += rise
                    seat_price[seat] -= rise
                else:
                    slack[seat] -= rise
            here = cheapest
        while here != entrance:
            holder[here] = holder[came_from[here]]
            here = came_from[here]
    for track in range(tracks):
        pairing[track] = holder[track] if holder[track] >= 0 and gains[track, holder[track]] > 0 else -1
