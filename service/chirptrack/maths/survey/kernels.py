"""The loops that visit every cell of a spectrogram, or every sample of a burst."""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.jit import kernel, shared_kernel, vectorised_kernel
from chirptrack.maths.model.wavefront import extra_path

Singles = NDArray[np.float32]
Doubles = NDArray[np.float64]
Whole = NDArray[np.int64]
Cells = NDArray[np.complex64]

FAINT, CLEAR = 1, 2
"""The marks of a tile that may be part of a region, and of one that can start a region."""
_FRINGE, _MAX_CLIMB_STEPS = 3, 200

shared_kernel(extra_path)


@vectorised_kernel
def apply_window(parts: Singles, window: Singles, slices: Singles) -> None:
    """Fills the rows with slices that overlap by half. All three are pairs of real and imaginary parts."""
    for time in range(len(slices)):
        source, row = parts[time * len(window) // 2 :], slices[time]
        for n in range(len(window)):
            row[n] = source[n] * window[n]


@vectorised_kernel
def add_products(cells: Cells, products: Cells) -> None:
    """To the lower triangle of (sensors, sensors, bins), from every other slice of (sensors, slices, bins)."""
    for time in range(0, cells.shape[1], 2):
        for row in range(len(cells)):
            for column in range(row + 1):
                one, other, sums = cells[row, time], cells[column, time], products[row, column]
                for k in range(len(sums)):
                    sums[k] += one[k] * other[k].conjugate()


@vectorised_kernel
def weighted_power(cells: Cells, weights: Singles, power: Singles) -> None:
    """Fills (slices, bins) with the sum over the sensors. `weights` is (sensors, bins)."""
    for time in range(len(power)):
        sums = power[time]
        for k in range(len(sums)):
            sums[k] = 0
        for sensor in range(len(cells)):
            row, weight = cells[sensor, time], weights[sensor]
            for k in range(len(sums)):
                sums[k] += weight[k] * (row[k].real * row[k].real + row[k].imag * row[k].imag)


@vectorised_kernel
def fill_tiles(power: Singles, weights: Singles, most: float, tiles: Singles) -> None:
    """Each is the weighted sum of two neighbouring cells."""
    for time in range(len(tiles)):
        cells, row = power[time], tiles[time]
        for k in range(len(row)):
            row[k] = min(cells[2 * k] * weights[2 * k] + cells[2 * k + 1] * weights[2 * k + 1], np.float32(most))


@kernel
def integrate(tiles: Singles, marks: NDArray[np.uint8], sums: Doubles) -> None:
    """sums[t, k] becomes the sum of tiles[:t, :k], where a clear tile, or its faint fringe, counts as mere noise."""
    for time in range(tiles.shape[0]):
        along = 0.0
        for k in range(tiles.shape[1]):
            mark = marks[time, k]
            if mark == FAINT:
                for row in range(max(0, time - _FRINGE), min(time + _FRINGE + 1, len(marks))):
                    for column in range(max(0, k - _FRINGE), min(k + _FRINGE + 1, marks.shape[1])):
                        mark = max(mark, marks[row, column])
            along += 1.0 if mark == CLEAR else tiles[time, k]
            sums[time + 1, k + 1] = sums[time, k + 1] + along


@kernel
def mark_boxes(sums: Doubles, length: int, width: int, faint: float, clear: float, marks: NDArray[np.uint8]) -> None:
    """Marks the middle of each box of tiles whose mean is over these thresholds. The boxes overlap by half."""
    times, columns = marks.shape
    time_step, step, area = max(1, length // 2), max(1, width // 2), length * width
    for time in range(0, times, time_step):
        first = min(max(0, time - length // 4), times - length)
        before, after = sums[first], sums[first + length]
        for k in range(0, columns, step):
            low = min(max(0, k - width // 4), columns - width)
            total = after[low + width] - after[low] - before[low + width] + before[low]
            if total > faint * area:
                mark = CLEAR if total > clear * area else FAINT
                for row in range(time, min(time + time_step, times)):
                    for column in range(k, min(k + step, columns)):
                        marks[row, column] = max(marks[row, column], mark)


@kernel
def label_regions(marks: NDArray[np.uint8], columns: Whole, labels: NDArray[np.int32], found: Whole) -> int:
    """Numbers, from 1, each connected set of marks that holds a clear one, as if there were only these columns.

    A row of `found` gets its clear tiles, its first and last slice, and its first and last column. Returns the count.
    """
    count, waiting = 0, np.empty((marks.size, 2), np.int32)
    for seed_time in range(len(marks)):
        for seed in range(len(columns)):
            if marks[seed_time, columns[seed]] != CLEAR or labels[seed_time, columns[seed]] or count == len(found):
                continue
            region, count, left = found[count], count + 1, 1
            region[0], region[1], region[2], region[3], region[4] = (
                0,
                seed_time,
                seed_time,
                columns[seed],
                columns[seed],
            )
            waiting[0, 0], waiting[0, 1], labels[seed_time, columns[seed]] = seed_time, seed, count
            while left:
                left -= 1
                time, at = waiting[left, 0], waiting[left, 1]
                region[0] += marks[time, columns[at]] == CLEAR
                region[1], region[2] = min(region[1], time), max(region[2], time)
                region[3], region[4] = min(region[3], columns[at]), max(region[4], columns[at])
                for row in range(max(0, time - 1), min(time + 2, len(marks))):
                    for k in range(max(0, at - 1), min(at + 2, len(columns))):
                        if marks[row, columns[k]] and not labels[row, columns[k]]:
                            waiting[left, 0], waiting[left, 1], labels[row, columns[k]] = row, k, count
                            left += 1
    return count


@kernel
def best_run(scores: Doubles) -> tuple[int, int]:
    """The start and stop of the run with the greatest sum."""
    best, total, first, start, stop = -math.inf, 0.0, 0, 0, 1
    for n in range(len(scores)):
        if total <= 0:
            total, first = 0.0, n
        total += scores[n]
        if total > best:
            best, start, stop = total, first, n + 1
    return start, stop


@kernel
def switch(powers: Doubles, snr: float, penalty: float, is_on: NDArray[np.bool_]) -> float:
    """Viterbi's choice of when a signal of this SNR is on, in noise of unit power. Returns its log likelihood ratio."""
    slope, offset, lead, off = snr / (1 + snr), math.log(1 + snr), 0.0, 0.0
    leads = np.empty(len(powers))  # of the best path that is on, over the best that is off
    for n in range(len(powers)):
        off += max(0.0, lead - penalty)
        lead = min(max(lead, -penalty), penalty) + slope * powers[n] - offset
        leads[n] = lead
    state = lead > 0
    for n in range(len(powers) - 1, -1, -1):
        state = leads[n] > (-penalty if state else penalty)
        is_on[n] = state
    return off + max(0.0, lead)


@kernel
def fill_paths(positions_m: Doubles, place: Doubles, paths: Doubles) -> None:
    """(4, sensors): each one's extra path, and its derivatives by the place's three coordinates."""
    for m in range(len(positions_m)):
        x, y, z = positions_m[m, 0], positions_m[m, 1], positions_m[m, 2]
        paths[0, m], paths[1, m], paths[2, m], paths[3, m] = extra_path(x, y, z, place[0], place[1], place[2])


@kernel
def climb(
    matrices: NDArray[np.complex128], wavenumbers: Doubles, positions_m: Doubles, place: Doubles, steps: Doubles
) -> float:
    """Moves a place to the nearest peak of the beam's power, summed over (bands, sensors, sensors), and returns that.

    Each coordinate in turn goes to the top of a parabola through three points. One with no step is held.
    """
    paths, steering = np.empty(len(positions_m)), np.empty(len(positions_m), np.complex128)
    best, size = _beam_power(matrices, wavenumbers, positions_m, place, paths, steering), 1.0
    for _ in range(_MAX_CLIMB_STEPS):
        moved = 0.0
        for axis in range(3):
            if steps[axis] > 0:
                start, step = place[axis], size * steps[axis]
                place[axis] = start - step
                below = _beam_power(matrices, wavenumbers, positions_m, place, paths, steering)
                place[axis] = start + step
                above = _beam_power(matrices, wavenumbers, positions_m, place, paths, steering)
                bend = 2 * best - above - below
                move = (above - below) / (2 * bend) if 2 * bend > abs(above - below) else 1.0 - 2 * (below > above)
                place[axis] = start + move * step
                power = _beam_power(matrices, wavenumbers, positions_m, place, paths, steering)
                if power > best:
                    best, moved = power, max(moved, abs(move))
                else:
                    place[axis] = start
        size = min(1.0, size * max(2 * moved, 0.1))
        if size < 1e-4:
            break
    return best


@kernel
def _beam_power(
    matrices: NDArray[np.complex128],
    wavenumbers: Doubles,
    positions_m: Doubles,
    place: Doubles,
    paths: Doubles,
    steering: NDArray[np.complex128],
) -> float:
    """The last two are room to work in."""
    for m in range(len(paths)):
        paths[m] = extra_path(positions_m[m, 0], positions_m[m, 1], positions_m[m, 2], place[0], place[1], place[2])[0]
    power = 0.0
    for band in range(len(wavenumbers)):
        for m in range(len(paths)):
            phase = wavenumbers[band] * paths[m]
            steering[m] = complex(math.cos(phase), -math.sin(phase))
            power += matrices[band, m, m].real
            for n in range(m):
                power += 2 * (steering[m].conjugate() * matrices[band, m, n] * steering[n]).real
    return power / len(paths)
