"""Our tracker beside Stone Soup's nearest-neighbour Kalman tracker, on the same detections, by GOSPA.

python -m tests.qualification.track_gospa [--training 6] [--scenes 40]

Stone Soup gets each detection's angle, frequency and chirp rate with their covariance, and the global nearest-neighbour
assignment. A coordinate search on training scenes tunes its noises, gate, confirmation and deletion, a floor on the SNR
of its detections, and for how many missed blocks a track still counts. Both trackers are then scored on other scenes.
"""

import argparse
import math
import sys
from datetime import datetime, timedelta

import numpy as np
from scipy.optimize import linear_sum_assignment
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator, SimpleMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.update import Update
from stonesoup.updater.kalman import KalmanUpdater

from chirptrack.maths.estimation.result import estimate_of
from chirptrack.simulation import Simulator
from tests.support.tracking import BLOCK_S, estimates, reports, scene_frames, sonar_scene, sonar_settings

BLOCKS = 80
# A degree weighs as much as a hertz. A missed or false target costs half the cutoff.
CUTOFF = 3.0
FALSE_ALARM_RATE = 0.1

STONE_SOUP_CHOICES = {
    "counted_misses": (0, 1, 2),
    "min_snr_db": (-15, -30, -16, -14),
    "min_points": (1, 2, 3),
    "delete_after": (20, 1, 2, 3, 6, 10, 40),
    "gate": (4, 3, 5, 7, 10),
    "doa_noise": (3e-3, 1e-3, 1e-2, 3e-2, 1e-1),
    "chirp_noise": (1e-7, 1e-9, 1e-5, 1e-3, 1e-1),
    "rate_std": (3.0, 0.3, 1.0, 10.0),
    "noise_scale": (1.0, 0.7, 1.5, 3.0),
}
# The best settings known, for the quick test.
STONE_SOUP_TUNED = {name: values[0] for name, values in STONE_SOUP_CHOICES.items()}
# Two ways to keep false alarms out, between which no change of one parameter leads.
STARTS = ({"min_points": 2, "min_snr_db": -30}, {"min_points": 1, "min_snr_db": -15})
# The ways in which a subscriber may read our tracks.
COUNTED = {
    "existence above 0.5": lambda track: track["existence"] > 0.5,
    "confirmed": lambda track: track["state"] == "confirmed",
    "confirmed or coasting": lambda track: track["state"] != "tentative",
}


def six_targets(seed):
    """Each lives for a part of the run, at -13 to 0 dB, where the weakest are often missed. Every other one weaves."""
    random, run_s, targets = np.random.default_rng(seed), BLOCKS * BLOCK_S, []
    for number in range(6):
        life_s = random.uniform(0.3, 0.7) * run_s
        start_s = random.uniform(0, run_s - life_s)
        (first_deg, last_deg), (first_hz, last_hz) = random.uniform(-45, 45, 2), random.uniform(410, 490, 2)
        targets.append(
            {
                "snr_db": random.uniform(-13, 0),
                "start_s": start_s,
                "stop_s": start_s + life_s,
                "doa_deg": first_deg,
                "doa_rate_deg_per_s": (last_deg - first_deg) / life_s,
                "doa_swing_deg": number % 2 * random.uniform(-8, 8),
                "swing_s": random.uniform(30, 80),
                "frequency_hz": first_hz,
                "chirp_rate_hz_per_s": (last_hz - first_hz) / life_s,
            }
        )
    return sonar_scene(targets, seed)


def detect(seed):
    """A scene's estimates, and for each block the true (angle, frequency) of each target."""
    scene = six_targets(seed)
    settings = sonar_settings(2, {"false_alarm_rate": FALSE_ALARM_RATE})
    estimated, simulator = estimates(scene_frames(scene, BLOCKS * BLOCK_S), settings), Simulator(scene)
    return estimated, [[(t.doa_deg, t.frequency_hz) for t in simulator.truth(info.time_s)] for info, _ in estimated]


def gospa(truths, points):
    """With p = 1 and alpha = 2 (Rahmathullah, Garcia-Fernandez and Svensson)."""
    apart = np.linalg.norm(np.reshape(truths, (-1, 1, 2)) - np.reshape(points, (1, -1, 2)), axis=2).clip(max=CUTOFF)
    return apart[linear_sum_assignment(apart)].sum() + CUTOFF / 2 * abs(len(truths) - len(points))


def ours(estimated, counted, **rules):
    reported = reports(estimated, sonar_settings(2, tracking=rules))
    return [[(t["doa_deg"], t["frequency_hz"]) for t in m["tracks"] if COUNTED[counted](t)] for _, m in reported]


def stone_soup(
    estimated, counted_misses, min_snr_db, min_points, delete_after, gate, doa_noise, chirp_noise, rate_std, noise_scale
):
    """The state is (angle, angle rate, frequency, chirp rate)."""
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(doa_noise), ConstantVelocity(chirp_noise)])
    updater = KalmanUpdater(None)
    associator = GNNWith2DAssignment(DistanceHypothesiser(KalmanPredictor(motion), updater, Mahalanobis(), gate))
    deleter = UpdateTimeStepsDeleter(delete_after)
    prior = GaussianState(np.zeros((4, 1)), np.diag([0, rate_std**2, 0, 0]))
    initiator = SimpleMeasurementInitiator(prior)
    if min_points > 1:
        initiator = MultiMeasurementInitiator(
            prior, UpdateTimeStepsDeleter(3), associator, updater, min_points=min_points, initiator=initiator
        )
    units = np.array([1, 1 / math.tau, 1 / math.pi])

    def scans():
        for info, estimate in estimated:
            time = datetime(2000, 1, 1) + timedelta(seconds=info.time_s)
            yield (
                time,
                {
                    Detection(
                        [source.doa_deg, source.frequency_hz, source.chirp_rate_hz_per_s],
                        timestamp=time,
                        measurement_model=LinearGaussian(
                            4, (0, 2, 3), noise_scale * np.outer(units, units) * source.covariance
                        ),
                    )
                    for source in estimate_of(estimate).sources
                    if source.snr_db > min_snr_db
                },
            )

    def counts(track):
        return any(isinstance(state, Update) for state in track.states[-1 - counted_misses :])

    tracker = MultiTargetTracker(initiator, deleter, scans(), associator, updater)
    return [[tuple(track.state_vector[[0, 2], 0]) for track in tracks if counts(track)] for _, tracks in tracker]


def scores(tracker, runs, parameters):
    """The mean GOSPA of each run."""
    return np.array([np.mean(list(map(gospa, truths, tracker(estimated, **parameters)))) for estimated, truths in runs])


def tuned_stone_soup(runs):
    """One parameter at a time, until none improves, from each start."""
    known = {}

    def cost(parameters):
        key = tuple(parameters.values())
        if key not in known:
            known[key] = scores(stone_soup, runs, parameters).mean()
        return known[key]

    def descend(start):
        best = start
        for name, values in STONE_SOUP_CHOICES.items():
            best = min([best, *(best | {name: value} for value in values)], key=cost)
        return best if best == start else descend(best)

    return min((descend(STONE_SOUP_TUNED | start) for start in STARTS), key=cost)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--training", type=int, default=6)
    parser.add_argument("--scenes", type=int, default=40)
    arguments = parser.parse_args()
    training = [detect(seed) for seed in range(1000, 1000 + arguments.training)]
    testing = [detect(seed) for seed in range(arguments.scenes)]
    theirs = tuned_stone_soup(training)
    rival, leads = scores(stone_soup, testing, theirs), []
    print(f"Stone Soup, tuned to {theirs}: {rival.mean():.3f}")
    for counted in COUNTED:
        score = scores(ours, testing, {"counted": counted})
        lead, error = (rival - score).mean(), (rival - score).std(ddof=1) / math.sqrt(len(score))
        wins = f"ahead by {lead:.3f} +- {error:.3f}, and in {(score < rival).sum()} of {len(score)} scenes"
        print(f"chirptrack at its defaults, counting tracks with {counted}: {score.mean():.3f}; {wins}")
        leads.append(lead - 2 * error)
    return leads[0] > 0


if __name__ == "__main__":
    sys.exit(not main())
