"""The service's stages without its sockets, and made-up detections for the tracker alone."""

import json
import math

import numpy as np

from chirptrack.config import Settings
from chirptrack.maths.estimation.result import Estimate, Source
from chirptrack.maths.estimation.table import tabulate
from chirptrack.realtime.conditioning import BlockInfo, Chain
from chirptrack.realtime.digest.making import digest_of
from chirptrack.realtime.ingest.frame import Frame
from chirptrack.realtime.publishing.reporter import Reporter
from chirptrack.realtime.tracking import life
from chirptrack.realtime.tracking.detection import DETECTION, grade
from chirptrack.realtime.tracking.model import build_model
from chirptrack.realtime.tracking.track import TRACK
from chirptrack.realtime.workers.estimator import BlockEstimator
from chirptrack.simulation import Scene, Simulator

SONAR_ARRAY = {"sensors": 8, "spacing_m": 1.5, "speed_m_s": 1500}
BLOCK_S = 1.28


def sonar_scene(targets, seed=0, **keys):
    return Scene(**{"sample_rate_hz": 100, "carrier_hz": 450, "array": SONAR_ARRAY, **keys}, targets=targets, seed=seed)


def sonar_settings(order=2, estimator=None, **sections):
    return Settings(**{"array": SONAR_ARRAY, "estimator": {"order": order, **(estimator or {})}, **sections})


def scene_frames(scene, seconds, frame_snapshots=4096):
    simulator, snapshots = Simulator(scene), round(seconds * scene.sample_rate_hz)
    for start in range(0, snapshots, frame_snapshots):
        samples = simulator.read(min(frame_snapshots, snapshots - start))
        yield Frame(samples, start, scene.sample_rate_hz, scene.carrier_hz, None)


def estimates(frames, settings):
    """(BlockInfo, Estimate) for each block."""
    chain, estimator = Chain(settings, in_order=True), BlockEstimator(settings)
    return [(block.info, estimator.run(block)) for frame in frames for block in chain.push(frame)]


def reports(estimated, settings):
    """(detections, tracks) messages for each block."""
    reporter = Reporter(settings, "test")
    return [tuple(json.loads(payload) for _, payload in reporter.report(*block)) for block in estimated]


def run_scene(scene, settings, seconds):
    return reports(estimates(scene_frames(scene, seconds), settings), settings)


def established(tracks):
    """Of a list of tracks, those that are confirmed or coasting."""
    return [track for track in tracks if track["state"] != "tentative"]


def established_ids(reported):
    return {track["id"] for _, message in reported for track in established(message["tracks"])}


def block_at(blocks, **changes):
    """The sonar's block that starts this many block lengths into the stream."""
    return BlockInfo(round(128 * blocks) + 64, None, 100.0, 450.0, 128, 100.0)._replace(**changes)


def made_up_source(doa_deg, coefficients, random=None, doa_std_deg=0.2, snr_db=0.0, fit_quality=1.0, **fields):
    """With about the error bars of the sonar at 0 dB, and with errors of that size if `random` is given."""
    stds = np.array([doa_std_deg, 0.06, 0.2, 0.6, 1.7][: 1 + len(coefficients)])
    values = np.r_[doa_deg, coefficients] + (stds * random.standard_normal(len(stds)) if random else 0)
    doa_deg, *coefficients = values.tolist()
    return Source(
        doa_deg=doa_deg,
        doa_std_deg=doa_std_deg,
        phase_coefficients=tuple(coefficients),
        phase_std=tuple(stds[1:].tolist()),
        frequency_hz=450 + coefficients[0] / math.tau,
        chirp_rate_hz_per_s=coefficients[1] / math.pi if len(coefficients) > 1 else 0.0,
        amplitude=1.0,
        phase_rad=0.0,
        snr_db=snr_db,
        fit_quality=fit_quality,
        covariance=tuple(map(tuple, np.diag(stds**2).tolist())),
        **fields,
    )


def tracks_after(tracker, info, sources, block_fit=1.0, interferers=()):
    tracker.update(info, digest_of(Estimate(tuple(sources), 1.0, "low-cost", False, block_fit, interferers)))
    return tracker.tracks()


def graded(sources, last=(), tracks=None, block_fit=1.0, **rules):
    """The tracker's table of these sources of order 2, after a block with the `last` ones."""
    settings, tracks = sonar_settings(tracking=rules), track_table() if tracks is None else tracks
    model = build_model(block_at(0), settings, settings.array.build(), None)[0]
    detections = np.zeros(len(sources), DETECTION)
    grade(tabulate(sources), detections, last if len(last) else detections[:0], tracks, block_fit, model)
    return detections


def track_table(*states, latest=None):
    """Tracks, less their filters, that are "tentative", "confirmed", "pausing" or "suspect"."""
    table, rules = np.zeros(len(states), TRACK), np.array([(2, 3, 5, 16)], life.RULES).view(np.recarray)[0]
    for track, state in zip(table.view(np.recarray), states, strict=True):
        track.latest = tabulate([latest or made_up_source(10, (50, 0))])[0]
        life.begin(track.life, 1, rules, 0.0, may_be_pulse=True)
        if state == "confirmed":
            life.hit(track.life, 1.0, 0.0, may_be_pulse=False)
        elif state == "suspect":
            life.suspect(track.life, hits=0)
        for _ in range(3 if state == "pausing" else 0):
            life.miss(track.life, 1.0)
    return table
