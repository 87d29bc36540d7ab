"""The paper's search: polynomials through random points of the support."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.arrays import Floats, Ints, Singles
from chirptrack.maths.estimation.kernels.growth import grow, load_beam
from chirptrack.maths.estimation.kernels.numerics import TERMS, frequency_at, solve, terms, wrapped

# Rows of a pool of points.
_TIME, _FREQUENCY, _WEIGHT, _CUMULATIVE = range(4)


@kernel
def beam_scores(points: Floats, neighbours: Ints) -> Floats:
    """How much of the support each beam holds, with half of each neighbour's.

    Energies are squared, so that a source's few high peaks outweigh the many low ones of noise.
    """
    own = np.zeros(len(neighbours))
    for i in range(len(points)):
        own[int(points[i, 0])] += points[i, 3] * points[i, 3]
    out = own.copy()
    for beam in range(len(neighbours)):
        for other in neighbours[beam]:
            out[beam] += own[other] / 2 if other != beam else 0.0
    return out


@kernel
def gather(points: Floats, beam: int, neighbours: Ints, times: Floats, per_bin: float) -> Floats:
    """The points of a beam and its neighbours (equation 24) in time order.

    Returns (4, points): time, frequency, weight and running energy.
    """
    wanted, places = np.zeros(len(neighbours), np.bool_), np.zeros(len(times) + 1, np.int64)
    wanted[beam] = True
    for other in neighbours[beam]:
        wanted[other] = True
    for i in range(len(points)):
        if points[i, 3] > 0 and wanted[int(points[i, 0])]:
            places[int(points[i, 1]) + 1] += 1
    for segment in range(len(times)):
        places[segment + 1] += places[segment]
    pool = np.empty((4, places[-1]))
    for i in range(len(points)):
        if points[i, 3] > 0 and wanted[int(points[i, 0])]:
            segment = int(points[i, 1])
            at = places[segment]
            places[segment] += 1
            pool[_TIME, at], pool[_FREQUENCY, at] = times[segment], points[i, 2] * per_bin
            pool[_WEIGHT, at] = math.sqrt(points[i, 3])
    total = 0.0
    for i in range(pool.shape[1]):
        total += pool[_WEIGHT, i] ** 3  # noise peaks are many, so the draws lean hard on the strong points
        pool[_CUMULATIVE, i] = total
    return pool


@kernel
def support_of(pool: Floats, waveform: Floats, corridor: float, band: float) -> float:
    """Weight of the points in a waveform's corridor, less for those near its walls."""
    c, total = terms(waveform), 0.0
    for i in range(pool.shape[1]):
        miss = wrapped(pool[_FREQUENCY, i] - frequency_at(c, pool[_TIME, i]), band) / corridor
        closeness = 1 - miss * miss
        total += pool[_WEIGHT, i] * (closeness if closeness > 0 else 0.0)
    return total


@kernel
def _chance_on(pool: Floats, waveform: Floats, corridor: float, band: float) -> float:
    """The chance that a drawn point lies in the inner half of a waveform's corridor."""
    c, total = terms(waveform), 0.0
    for i in range(pool.shape[1]):
        miss = wrapped(pool[_FREQUENCY, i] - frequency_at(c, pool[_TIME, i]), band)
        total += pool[_WEIGHT, i] ** 3 if abs(miss) < corridor / 2 else 0.0
    return total / pool[_CUMULATIVE, -1]


@kernel
def interpolate(times: Floats, frequencies: Floats, count: int, out: Floats) -> None:
    """The waveform whose frequency passes through count points, equation 26, by divided differences in place."""
    for level in range(1, count):
        for i in range(count - 1, level - 1, -1):
            frequencies[i] = (frequencies[i] - frequencies[i - 1]) / (times[i] - times[i - level])
    for k in range(TERMS):
        out[k] = 0.0
    for i in range(count - 1, -1, -1):
        for k in range(count - i, 1, -1):
            out[k] = out[k - 1] - times[i] * out[k]
        out[1] = frequencies[i] - times[i] * out[1]
    for k in range(2, count + 1):
        out[k] /= k


@kernel
def draw(pool: Floats, order: int, corridor: float, band: float, uniforms: Floats, keep: int) -> Floats:
    """The keep best supported of the waveforms drawn, one for each row of uniforms (draws, 6)."""
    size = pool.shape[1]
    cumulative, share = pool[_CUMULATIVE], 0.0
    best, scores = np.zeros((keep, TERMS)), np.zeros(keep)
    times, frequencies, waveform = np.empty(TERMS), np.empty(TERMS), np.empty(TERMS)
    for trial in range(len(uniforms)):
        # Parts of equal energy, not equal time: none is empty, and a short pulse fills them all.
        wanted, count, at = order if trial % 4 else max(1, order - trial // 4 % order), 0, 0
        for part in range(wanted):
            target, top = (part + uniforms[trial, part]) / wanted * cumulative[-1], size - 1
            while at < top:
                middle = (at + top) // 2
                at, top = (middle + 1, top) if cumulative[middle] < target else (at, middle)
            if count == 0 or pool[_TIME, at] > times[count - 1]:
                times[count], frequencies[count] = pool[_TIME, at], pool[_FREQUENCY, at]
                if count and trial % 3 == 2:  # a ridge may leave by one edge of the band and return by the other
                    before = frequencies[count - 1]
                    frequencies[count] = before + wrapped(frequencies[count] - before, band)
                count += 1
        interpolate(times, frequencies, count, waveform)
        score = support_of(pool, waveform, corridor, band)
        if score > scores[0]:
            share = _chance_on(pool, waveform, corridor, band)
        for place in range(keep):
            if score > scores[place]:
                scores[place], score = score, scores[place]
                for k in range(TERMS):
                    best[place, k], waveform[k] = waveform[k], best[place, k]
        # The more of the pool one ridge holds, the sooner a draw lies wholly on it.
        if trial % 8 == 7 and (trial - 8) * share**order > 4 * keep:
            break
    return best


@kernel
def refit(
    pool: Floats, waveform: Floats, order: int, corridor: float, band: float, precision: Floats, pull: Floats
) -> float:
    """Least squares on the corridor's points (equation 37). Writes the result as a prior too.

    Returns their mid-time.
    """
    c, basis, strongest = terms(waveform), np.zeros(TERMS), 0.0
    for p in range(TERMS):
        pull[p] = 0.0
        for q in range(TERMS):
            precision[p, q] = 0.0
    for i in range(pool.shape[1]):
        strongest = max(strongest, pool[_WEIGHT, i])
    total = middle = 0.0
    for i in range(pool.shape[1]):
        t = pool[_TIME, i]
        expected = frequency_at(c, t)
        miss = wrapped(pool[_FREQUENCY, i] - expected, band)
        if abs(miss) < corridor:
            # Segments overlap, so even the strongest point counts as no better than a third of the corridor.
            weight = (3 / corridor * pool[_WEIGHT, i] / strongest) ** 2 * (1 - (miss / corridor) ** 2)
            total, middle, power = total + weight, middle + weight * t, 1.0
            for p in range(1, order + 1):
                basis[p], power = p * power, power * t
                pull[p] += weight * basis[p] * (expected + miss)
                for q in range(1, p + 1):
                    precision[p, q] += weight * basis[p] * basis[q]
    for p in range(1, order + 1):
        precision[p, p] += 1 / band**2
        for q in range(p):
            precision[q, p] = precision[p, q]
    for p in range(TERMS):
        waveform[p] = pull[p]
    solve(precision.copy(), waveform, order + 1)
    return middle / total if total > 0 else 0.0


@kernel
def polish(
    beams: Singles,
    beam: int,
    pool: Floats,
    waveforms: Floats,
    order: int,
    corridor: float,
    width: int,
    powers: Floats,
    power_sums: Floats,
    coherently: bool,
) -> Floats:
    """Refit each waveform in place to its points and then to the beam's phase; return their coherent energies."""
    snapshots = powers.shape[1]
    band, energies = math.pi * snapshots, np.empty(len(waveforms))
    y, precision, pull = np.empty((2, snapshots)), np.empty((TERMS, TERMS)), np.empty(TERMS)
    load_beam(beams, beam, y)
    for i in range(len(waveforms)):
        middle = 0.0
        for _ in range(2):
            middle = refit(pool, waveforms[i], order, corridor, band, precision, pull)
        low = min(max(int((middle + 1) * snapshots / 2) - width // 2, 0), snapshots - width)
        if coherently:
            energies[i] = grow(y, waveforms[i], order, powers, power_sums, low, low + width, precision, pull, 0.25, 0.0)
        else:
            high = snapshots
            energies[i] = grow(y, waveforms[i].copy(), 0, powers, power_sums, 0, high, precision, pull, 0.25, 0.0)
    return energies


@kernel
def clear_corridor(
    points: Floats, waveform: Floats, ceilings: Floats, times: Floats, per_bin: float, corridor: float, band: float
) -> None:
    """Zero the energy of the points in a waveform's corridor (equations 35 and 36) below their beam's ceiling."""
    c = terms(waveform)
    for i in range(len(points)):
        miss = wrapped(points[i, 2] * per_bin - frequency_at(c, times[int(points[i, 1])]), band)
        if abs(miss) < corridor and points[i, 3] < ceilings[int(points[i, 0])]:
            points[i, 3] = 0.0
