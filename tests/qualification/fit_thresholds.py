"""Fit the false-alarm model of estimation/searches/threshold.py to noise-only searches, and rewrite thresholds.json."""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from chirptrack import Array, InputError
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget
from chirptrack.maths.estimation.counting.detector import Candidate
from chirptrack.maths.estimation.fit import PlanarBlock
from chirptrack.maths.estimation.searches import threshold
from chirptrack.maths.estimation.searches.chirplets import ChirpletSearch
from chirptrack.maths.estimation.searches.ransac import RansacSearch, ThoroughRansacSearch

SEARCHES = {
    "quick": lambda model: RansacSearch(model, 0.1, seed=0),
    "thorough": lambda model: ThoroughRansacSearch(model, 0.1, seed=0),
    "coherent": lambda model: ChirpletSearch(model, 0.1),
}
# Only the tail matters, so the lower results count as "below the cut" and no more.
TAIL_SHARE, MIN_TAIL = 0.05, 25


def random_model(rng, order):
    """Lines and circles, narrow and wide bands, over all the stated limits, with most weight on the usual sizes."""
    while True:
        snapshots = round(32 * 512 ** (rng.random() ** 1.5)) // 8 * 8
        sensors = round(2 * 64 ** (rng.random() ** 1.5))
        spacing_m = 0.5 * rng.uniform(0.4, 1.3)
        if sensors > 2 and rng.random() < 0.3:
            array = Array.uniform_circular(sensors, spacing_m * sensors / 2 / np.pi, 1.0)
        else:
            array = Array.uniform_linear(sensors, spacing_m, 1.0)
        if sensors * snapshots <= 2**16:
            try:
                return BlockModel(array.manifold(), rng.choice([0.01, 0.2, 1.0]), 1.0, order, snapshots)
            except InputError:
                continue


def noise_ratios(model, search, rng, seconds):
    ratios, deadline = [], time.process_time() + seconds
    while len(ratios) < 40 or time.process_time() < deadline:
        samples = rng.standard_normal((2, model.channels, model.snapshots)) / np.sqrt(2)
        found = search.find(PlanarBlock(model, samples, Budget(1e9)).fit())
        evidence = Candidate(found, np.inf).evidence if found else 0.0
        ratios.append(model.samples * np.log1p(evidence / model.samples))
    return np.sort(ratios)


def fit(cases):
    places, widths = (np.array([case[0][part] for case in cases]) for part in range(2))
    tails = [ratios[-max(min(MIN_TAIL, len(ratios) // 2), int(TAIL_SHARE * len(ratios))) :] for _, ratios in cases]
    counts = np.array([len(ratios) for _, ratios in cases])
    sizes, cuts = (np.array([f(tail) for tail in tails]) for f in (len, np.min))
    owner, values = np.repeat(np.arange(len(cases)), sizes), np.concatenate(tails)
    weights = np.minimum(1, np.sqrt(60 / sizes))  # the quick cases must not drown the slow ones

    def rarities(vector, ratios, rows=slice(None)):
        place, width = places @ vector[: places.shape[1]], 1 + np.exp(widths @ vector[places.shape[1] :])
        return threshold.rarity(ratios, place[rows], width[rows])

    def cost(vector):
        rarity, slope = rarities(vector, values, owner)
        above = np.bincount(owner, rarity - np.log(slope) + np.exp(-rarity))
        return weights @ (above + (counts - sizes) * np.exp(-rarities(vector, cuts)[0])) / len(cases)

    guess = cuts + 1.5 * (threshold.RARITY_OF_PLACE + np.log(-np.log1p(-sizes / counts)))
    start = np.r_[np.linalg.lstsq(places, guess)[0], -0.5, np.zeros(widths.shape[1] - 1)]
    with np.errstate(all="ignore"):  # the line search overshoots at first
        best = minimize(cost, start, method="BFGS").x.round(4)
    place, width = best[: places.shape[1]], best[places.shape[1] :]
    predicted = -np.expm1(-np.exp(-rarities(best, cuts)[0]))
    factors = np.percentile(sizes / counts / predicted, [0, 5, 50, 95, 100]).round(2)
    print(f"measured over predicted rate, percentiles 0, 5, 50, 95 and 100: {factors}", flush=True)
    return {"place": place.tolist(), "width": width.tolist()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=240, help="random arrays and block sizes for each search")
    parser.add_argument("--seconds", type=float, default=1.2, help="processor time for each")
    arguments = parser.parse_args()
    rng, weights = np.random.default_rng(0), {}
    for effort, make_search in SEARCHES.items():
        cases = []
        for index in range(arguments.cases):
            model = random_model(rng, order=1 + index % 6)
            search = make_search(model)
            features = threshold.features(model, search.beamformer.aperture_rad)
            cases.append((features, noise_ratios(model, search, rng, arguments.seconds)))
        weights[effort] = fit(cases)
    lines = ",\n".join(f'  "{effort}": {json.dumps(values)}' for effort, values in weights.items())
    Path(threshold.__file__).with_name("thresholds.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main()
