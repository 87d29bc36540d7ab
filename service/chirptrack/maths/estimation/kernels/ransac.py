"""The paper's search: polynomials through random points of the support (see support.py)."""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.jit.lanes import (
    DOUBLES,
    Lanes,
    larger,
    largest,
    load,
    load_padded,
    rounded,
    scratch,
    store_padded,
    total,
    where,
)
from chirptrack.maths.cholesky import solve
from chirptrack.maths.estimation.arrays import Floats, Ints, Singles
from chirptrack.maths.estimation.kernels.growth import grow, load_beam
from chirptrack.maths.estimation.kernels.numerics import TERMS, clear, frequency_at, terms, wrapped
from chirptrack.maths.estimation.kernels.support import BEAM, ENERGY, FREQUENCY, TIME

# Rows of a pool of points.
_TIME, _FREQUENCY, _WEIGHT, _CUMULATIVE = range(4)
# A waveform accounts for peaks up to this many times its own height. A beam that is near a null at one end of a chirp
# is not at the other, so each is allowed a share of the strongest beam's amplitude too.
_OWN_HEIGHT, _SIDELOBE_SHARE = 1.3, 0.1
# Whether the draws can stop is asked after so many, which is a multiple of the lanes.
_ROUND = 8
_PACE = 0.25
# Far less than the points can tell, or a beam's phase could.
_ALIKE_RAD = 1.0
_MOMENTS = 2 * TERMS


def random_shares(trials: int, order: int, seed: int) -> Floats:
    """(order + 1, trials): each trial's points, as shares of a pool's energy; and last, 1 if its ridge may wrap round.

    The points come from parts of equal energy, not equal time: none is empty, and a short pulse fills them all. A
    quarter of the trials take fewer points, by repeating the last.
    """
    trial, part = np.arange(trials), np.arange(order)[:, None]
    wanted = np.where(trial % 4, order, order - trial // 4 % order)
    part = np.minimum(part, wanted - 1)
    uniforms = np.random.default_rng(seed).random((trials, TERMS - 1))[trial, part]
    return np.vstack([(part + uniforms) / wanted, trial % 3 == 2])


@kernel
def beam_scores(points: Floats, neighbours: Ints) -> Floats:
    """How much of the support each beam holds, with half of each neighbour's.

    Energies are squared, so that a source's few high peaks outweigh the many low ones of noise.
    """
    own, out = scratch(len(neighbours)), np.empty(len(neighbours))
    clear(own)
    for i in range(len(points)):
        own[int(points[i, BEAM])] += points[i, ENERGY] * points[i, ENERGY]
    for beam in range(len(neighbours)):
        out[beam] = own[beam]
        for k in range(neighbours.shape[1]):
            out[beam] += own[neighbours[beam, k]] / 2 if neighbours[beam, k] != beam else 0.0
    return out


@kernel
def gather(points: Floats, beam: int, neighbours: Ints) -> Floats:
    """The points of a beam and its neighbours: equation 24. Returns (4, points): time, frequency, weight, its sum."""
    wanted, picks, size = scratch(len(neighbours)), np.empty(len(points) + 1, np.int64), 0
    clear(wanted)
    wanted[beam] = 1
    for k in range(neighbours.shape[1]):
        wanted[neighbours[beam, k]] = 1
    for i in range(len(points)):
        picks[size] = i
        size += points[i, ENERGY] * wanted[int(points[i, BEAM])] > 0
    pool, running = np.empty((4, size)), 0.0
    for at in range(size):
        point = points[picks[at]]
        pool[_TIME, at], pool[_FREQUENCY, at], pool[_WEIGHT, at] = (
            point[TIME],
            point[FREQUENCY],
            math.sqrt(point[ENERGY]),
        )
        running += (
            point[ENERGY] * pool[_WEIGHT, at]
        )  # noise peaks are many, so the draws lean hard on the strong points
        pool[_CUMULATIVE, at] = running
    return pool


@inline_kernel
def _pick(pool: Floats, shares: Lanes) -> tuple[Lanes, Lanes]:
    """The time and the frequency of the point at which the pool's running energy reaches each share of the whole."""
    targets, time, frequency = shares * pool[_CUMULATIVE, -1], pool[_TIME, 0], pool[_FREQUENCY, 0]
    for i in range(1, pool.shape[1]):
        is_later = targets > pool[_CUMULATIVE, i - 1]
        time, frequency = where(is_later, pool[_TIME, i], time), where(is_later, pool[_FREQUENCY, i], frequency)
    return time, frequency


@inline_kernel
def through_points(pool: Floats, shares: Floats, first: int, band: float, out: Floats) -> None:
    """For a trial in each lane, write to out (7, lanes) the waveform whose frequency passes through its points.

    That is equation 26, in Newton's form: each point adds a multiple of a polynomial that is zero at the earlier ones.
    A point at the time of the last is passed over.
    """
    order, zeros, last_time, last_frequency = len(shares) - 1, scratch(TERMS, DOUBLES), -2.0, 0.0
    for k in range(TERMS):
        store_padded(0.0, out, k, 0)
        store_padded(1.0 if k == 1 else 0.0, zeros, k, 0)  # as in out, row k multiplies t**(k - 1)
    for part in range(order):
        time, frequency = _pick(pool, load(shares, part, first))
        if part:  # a ridge may leave by one edge of the band and return by the other
            unwrapped = last_frequency + wrapped(frequency - last_frequency, band)
            frequency = where(load(shares, order, first) > 0, unwrapped, frequency)
        so_far = scale = 0.0
        for k in range(part + 1, 0, -1):
            so_far, scale = so_far * time + load_padded(out, k, 0), scale * time + load_padded(zeros, k, 0)
        is_new, below = time > last_time, 0.0
        multiple = where(is_new, (frequency - so_far) / scale)
        for k in range(1, min(part + 3, TERMS)):
            term = load_padded(zeros, k, 0)
            store_padded(load_padded(out, k, 0) + multiple * term, out, k, 0)
            store_padded(where(is_new, below - time * term, term), zeros, k, 0)
            below = term
        last_time, last_frequency = time, where(is_new, frequency, last_frequency)
    for k in range(2, order + 1):
        store_padded(load_padded(out, k, 0) / k, out, k, 0)


@inline_kernel
def support_of(pool: Floats, waveforms: Floats, corridor: float, band: float, out: Floats) -> None:
    """For each lane of waveforms (7, lanes): the weight of the points in its corridor, less near the walls."""
    # Each point waits on a chain of operations, which is shortest in units of the band, with the terms in pairs.
    c1, c2 = load_padded(waveforms, 1, 0) / band, load_padded(waveforms, 2, 0) * (2 / band)
    c3, c4 = load_padded(waveforms, 3, 0) * (3 / band), load_padded(waveforms, 4, 0) * (4 / band)
    c5, c6 = load_padded(waveforms, 5, 0) * (5 / band), load_padded(waveforms, 6, 0) * (6 / band)
    weight, narrowness, is_curved = 0.0, (band / corridor) ** 2, largest(c3 * c3 + c4 * c4 + c5 * c5 + c6 * c6) > 0
    for i in range(pool.shape[1]):
        t = pool[_TIME, i]
        miss = c1 + t * c2 - pool[_FREQUENCY, i] / band
        if is_curved:
            miss += t * t * (c3 + t * c4 + t * t * (c5 + t * c6))
        miss -= rounded(miss)
        weight += pool[_WEIGHT, i] * larger(1 - narrowness * miss * miss, 0.0)
    store_padded(weight, out, 0)


@inline_kernel
def _chance_on(pool: Floats, waveform: Floats, corridor: float, band: float) -> float:
    """The chance that a drawn point lies in the inner half of a waveform's corridor."""
    c, inside = terms(waveform), 0.0
    for i in range(0, pool.shape[1], DOUBLES):
        miss = wrapped(load(pool, _FREQUENCY, i) - frequency_at(c, load(pool, _TIME, i)), band)
        weight = load(pool, _WEIGHT, i)
        inside += where(miss * miss < corridor * corridor / 4, weight * weight * weight)
    return total(inside) / pool[_CUMULATIVE, -1]


@kernel
def draw(pool: Floats, corridor: float, band: float, shares: Floats, keep: int) -> Floats:
    """The keep best supported of the waveforms drawn, one for each column of shares (see `random_shares`)."""
    best, scores, order, trials = np.zeros((keep + 1, TERMS)), scratch(keep + 1), len(shares) - 1, shares.shape[1]
    waveforms, supports = scratch(TERMS, DOUBLES), scratch(DOUBLES)
    clear(scores)
    for first in range(0, trials, DOUBLES):
        through_points(pool, shares, first, band, waveforms)
        support_of(pool, waveforms, corridor, band, supports)
        for lane in range(min(DOUBLES, trials - first)):
            place = keep
            while place and supports[lane] > scores[place - 1]:
                place -= 1
                scores[place + 1], scores[place] = scores[place], supports[lane]
                for k in range(TERMS):
                    best[place + 1, k], best[place, k] = best[place, k], waveforms[k, lane]
        # The more of the pool one ridge holds, the sooner a draw lies wholly on it.
        done = first + DOUBLES
        if done % _ROUND == 0 and (done - _ROUND - 1) * _chance_on(pool, best[0], corridor, band) ** order > 4 * keep:
            break
    return best[:keep]


@inline_kernel
def refit(
    pool: Floats, waveform: Floats, order: int, corridor: float, band: float, precision: Floats, pull: Floats
) -> float:
    """Least squares on the corridor's points (equation 37). Writes the result as a prior too.

    Returns their mid-time.
    """
    c, strongest, factors = terms(waveform), 0.0, scratch(TERMS, TERMS)
    moments, pulls = scratch(_MOMENTS, DOUBLES), scratch(TERMS, DOUBLES)
    for i in range(0, pool.shape[1], DOUBLES):
        strongest = larger(load(pool, _WEIGHT, i), strongest)
    # Segments overlap, so even the strongest point counts as no better than a third of the corridor.
    scale = 3 / corridor / largest(strongest)
    for i in range(0, pool.shape[1], DOUBLES):
        t, height = load(pool, _TIME, i), scale * load(pool, _WEIGHT, i)
        expected = frequency_at(c, t)
        miss = wrapped(load(pool, _FREQUENCY, i) - expected, band)
        weight = height * height * larger(1 - miss * miss / (corridor * corridor), 0.0)
        for k in range(2 * order):
            store_padded(weight + load_padded(moments, k, 0) if i else weight, moments, k, 0)
            if k < order:
                pulled = weight * (expected + miss)
                store_padded(pulled + load_padded(pulls, k, 0) if i else pulled, pulls, k, 0)
            weight *= t
    for k in range(2 * order):
        moments[k, 0] = total(load_padded(moments, k, 0))
    clear(waveform)
    for p in range(order + 1):
        pull[p] = waveform[p] = p * total(load_padded(pulls, p - 1, 0)) if p else 0.0
        for q in range(order + 1):
            factors[p, q] = precision[p, q] = p * q * moments[p + q - 2, 0] + (p == q) / band**2 if p and q else 0.0
    solve(factors, waveform, order + 1)
    return moments[1, 0] / moments[0, 0] if moments[0, 0] > 0 else 0.0


@inline_kernel
def _are_alike(one: Floats, other: Floats) -> bool:
    apart_rad = 0.0
    for k in range(1, TERMS):
        apart_rad += abs(one[k] - other[k])
    return apart_rad < _ALIKE_RAD


class Draws(NamedTuple):
    shares: Floats
    """From `random_shares`."""
    power_sums: Floats
    order: int
    width: int
    """Of the spectrograms' window."""
    beams_tried: int
    polished: int
    """How many draws in each beam are refitted to their points."""
    coherently: bool = True
    """Whether those are then refitted to the beam's phase."""


@kernel
def best_waveform(points: Floats, beams: Singles, neighbours: Ints, draws: Draws, out: Floats) -> bool:
    """Write to out the waveform with the most coherent energy, if there is any."""
    (shares, power_sums, order, width, beams_tried, polished, coherently), snapshots = draws, beams.shape[1]
    band, scores, most = math.pi * snapshots, beam_scores(points, neighbours), 0.0
    y, precision, pull = np.empty((2, snapshots)), scratch(TERMS, TERMS), scratch(TERMS)
    refitted = scratch(TERMS)
    for _ in range(beams_tried):
        beam = 0
        for other in range(len(scores)):
            beam = other if scores[other] > scores[beam] else beam  # equation 25
        if scores[beam] <= 0:
            break
        scores[beam], pool = 0.0, gather(points, beam, neighbours)
        load_beam(beams, beam, y)
        drawn = draw(pool, band / width, band, shares, polished)
        for i in range(polished):
            waveform, middle = drawn[i], 0.0
            for _ in range(2):
                middle = refit(pool, waveform, order, band / width, band, precision, pull)
            if i and _are_alike(waveform, refitted):  # then they would grow alike
                continue
            for k in range(TERMS):
                refitted[k] = waveform[k]
            low = min(max(int((middle + 1) * snapshots / 2) - width // 2, 0), snapshots - width)
            terms_moved, low, high = (order, low, low + width) if coherently else (0, 0, snapshots)
            energy = grow(y, waveform, terms_moved, power_sums, low, high, precision, pull, _PACE, 0.0)
            if energy > most:
                most = energy
                for k in range(TERMS):
                    out[k] = waveform[k]
    return most > 0


@kernel
def clear_corridor(points: Floats, waveform: Floats, amplitudes: Floats, width: int, band: float) -> None:
    """Zero the energy of the points that a waveform with these amplitudes in the beams accounts for: 35 and 36."""
    c, strongest = terms(waveform), 0.0
    for amplitude in amplitudes:
        strongest = max(strongest, amplitude)
    for i in range(len(points)):
        miss = wrapped(points[i, FREQUENCY] - frequency_at(c, points[i, TIME]), band)
        ceiling = _OWN_HEIGHT * width * (amplitudes[int(points[i, BEAM])] + _SIDELOBE_SHARE * strongest)
        points[i, ENERGY] *= (abs(miss) >= band / width) | (points[i, ENERGY] >= ceiling * ceiling)
