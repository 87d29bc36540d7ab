"""The linear assignment problem, by shortest augmenting paths (Jonker and Volgenant). No kernel can call SciPy's."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Ints
from chirptrack.tracking.signals.kalman import Floats

FREE = -1


@kernel
def cheapest_assignment(costs: Floats) -> Ints:
    """Each column's row, or FREE, so that every row has a column and their costs add up to the least.

    The costs must be finite, and have no more rows than columns.
    """
    rows, columns = costs.shape
    row_prices, column_prices, distances = np.zeros(rows), np.zeros(columns), np.zeros(columns)
    owners, reached_from = np.full(columns, FREE), np.full(columns, FREE)
    is_settled = np.empty(columns, np.bool_)
    for first in range(rows):
        # Dijkstra's search, through the columns that are taken and their rows, for the nearest that is free.
        for column in range(columns):
            distances[column], is_settled[column] = math.inf, False
        row, nearest, distance = first, FREE, 0.0
        while row != FREE:
            last, nearest = nearest, FREE
            for column in range(columns):
                if not is_settled[column]:
                    by_row = distance + costs[row, column] - row_prices[row] - column_prices[column]
                    if by_row < distances[column]:
                        distances[column], reached_from[column] = by_row, last
                    if nearest == FREE or distances[column] < distances[nearest]:
                        nearest = column
            row, distance, is_settled[nearest] = owners[nearest], distances[nearest], True
        # The prices keep every cost of the next search positive.
        row_prices[first] += distance
        for column in range(columns):
            if is_settled[column] and column != nearest:
                row_prices[owners[column]] += distance - distances[column]
                column_prices[column] -= distance - distances[column]
        while nearest != FREE:
            last = reached_from[nearest]
            owners[nearest], nearest = first if last == FREE else owners[last], last
    return owners
