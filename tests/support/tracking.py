"""The service's stages without its sockets, and made-up detections for the tracker alone."""

import copy
import json
import math

import numpy as np

from chirptrack.config import Settings
from chirptrack.maths.detections import Detections, blank_sources
from chirptrack.maths.estimation.result import Source
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes import mode_of
from chirptrack.outputs.reporter import Reporter
from chirptrack.outputs.sink import TOPICS, Sink
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest.frame import Frame
from chirptrack.simulation import Scene, Simulator
from chirptrack.tracking import life
from chirptrack.tracking.signals.detection import DETECTION, grade
from chirptrack.tracking.signals.track import TRACK
from chirptrack_clients import messages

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


def processed(settings, blocks):
    processor = mode_of(settings).processor()
    return [(block.info, processor.process(block.samples, block.info)) for block in blocks]


def estimates(frames, settings):
    """(BlockInfo, Detections) for each block."""
    chain = Chain(settings, in_order=True)
    return processed(settings, (block for frame in frames for block in chain.push(frame)))


class Recorder(Sink):
    """A reporter, and the sink that keeps its messages as a subscriber would parse them."""

    def __init__(self, settings, *others):
        self.reporter, self.messages, self.topics = Reporter(mode_of(settings), [self, *others]), [], set(TOPICS)

    def wants(self, topic):
        return topic in self.topics

    def publish(self, topic, report):
        self.messages.append(json.loads(report.json(topic)))

    def report(self, info, detections, samples=None):
        self.messages = []
        self.reporter.report(info, copy.deepcopy(detections), samples)
        return tuple(self.messages)

    def age(self, silence_s):
        self.messages = []
        self.reporter.age(silence_s)
        return self.messages


def reports(estimated, settings):
    """(detections, tracks) messages for each block."""
    recorder = Recorder(settings)
    return [recorder.report(*block) for block in estimated]


def tabulate(sources):
    """A table from objects that have some of its fields."""
    table = blank_sources(len(sources))
    for name, field in messages.Source.model_fields.items():
        if field.annotation is float:
            table[name] = 0
    for row, source in zip(table, sources, strict=True):
        for name, value in vars(source).items():
            if np.ndim(value):
                row[name][tuple(map(slice, np.shape(value)))] = value
            elif value is not None:
                row[name] = value
    return table


def detections_of(*sources, **figures):
    order = len(sources[0].phase_coefficients) if sources else 1
    return Detections(tabulate(sources), order, 1.0, "low-cost", **figures)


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


def tracker_for(settings):
    return mode_of(settings).tracker()


def tracks_after(tracker, info, sources, block_fit=1.0, interferers=()):
    tracker.update(info, detections_of(*sources, fit_quality=block_fit, interferers=interferers))
    return tracker.tracks()


def graded(sources, last=(), tracks=None, block_fit=1.0, **rules):
    """The tracker's table of these sources of order 2, after a block with the `last` ones."""
    settings, tracks = sonar_settings(tracking=rules), track_table() if tracks is None else tracks
    tracks_after(tracker := tracker_for(settings), block_at(0), [])
    model = tracker._models[0]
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
