"""Radars of any waveform, made by the simulator, and the scoring of what is found in them."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

import chirptrack
from chirptrack.simulation import Scene, Simulator

LIGHT_M_S = 299_792_458.0
BARKER = [1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]


def filtered(samples, share=0.8):
    """As a transmitter sends them, within this share of the band."""
    taps = np.sinc(share * np.arange(-8, 9)) * np.hanning(19)[1:-1]
    return np.convolve(samples, taps / taps.sum()).astype(complex)


PULSES = {
    "barker": filtered(np.repeat(BARKER, 2)),
    "plain": filtered(np.ones(12)),
    "bent sweep": filtered(np.exp(2j * np.pi * np.cumsum(0.12 * np.sinh(np.linspace(-1.7, 1.7, 60))))),
}


def pulsed(folder, pulse="barker", **keys):
    """An L-band radar that reaches 28 km, with range cells of 100 to 300 m."""
    np.save(folder / "pulse.npy", PULSES[pulse] if isinstance(pulse, str) else pulse)
    waveform = {"kind": "recorded", "file": str(folder / "pulse.npy"), "interval_s": 250e-6, "max_speed_m_s": 220}
    scene = {"sample_rate_hz": 1.2e6, "carrier_hz": 1.3e9, "array": {"sensors": 4, "spacing_m": 0.115}}
    return merged(scene | {"waveform": waveform, "dwell": {"sweeps": 32}}, keys)


def passive(**keys):
    """Four antennas and a reference, with range cells of about 1 km."""
    scene = {"sample_rate_hz": 200e3, "carrier_hz": 200e6, "array": {"sensors": 4, "spacing_m": 0.7}}
    waveform = {"kind": "reference", "transmitter_m": [-9000, 4000]}
    return merged(scene | {"waveform": waveform, "dwell": {"duration_s": 0.16, "range_m": [1500, 40e3]}}, keys)


def sonar(**keys):
    """Range cells of 0.25 m, and velocities that fold at 0.13 m/s."""
    scene = {"sample_rate_hz": 4000, "carrier_hz": 23e3, "array": {"sensors": 4, "spacing_m": 0.028, "speed_m_s": 1500}}
    waveform = {"kind": "sawtooth", "frequency_hz": 21500, "bandwidth_hz": 3000, "sweep_s": 0.04, "interval_s": 0.125}
    return merged(scene | {"waveform": waveform, "dwell": {"sweeps": 4}}, keys)


def merged(table, changes):
    """A key that is None is left out."""
    table = table | {
        name: table.get(name, {}) | keys if isinstance(keys, dict) else keys for name, keys in changes.items()
    }
    return {
        name: {key: value for key, value in keys.items() if value is not None} if isinstance(keys, dict) else keys
        for name, keys in table.items()
    }


def mover(range_m, velocity_m_s, doa_deg, snr_db, **keys):
    return {"range_m": range_m, "radial_velocity_m_s": velocity_m_s, "doa_deg": doa_deg, "snr_db": snr_db, **keys}


def config_of(scene, **changes):
    source = {key: scene[key] for key in ("sample_rate_hz", "carrier_hz", "datatype") if key in scene}
    table = {name: scene[name] for name in ("array", "waveform", "dwell")}
    return merged(table | {"input": source, "estimator": {"order": 1}}, changes)


def samples_of(scene, dwells):
    model = Scene(**scene)
    return Simulator(model).read(round(dwells * model.build_dwell().stride(model.sample_rate_hz)))


@dataclass
class Run:
    reports: list
    warnings: list
    wanted: int = 0
    extra: list = field(default_factory=list)
    pairs: list = field(default_factory=list)
    """(truth, source)."""

    @property
    def found(self):
        return len(self.pairs) / self.wanted

    @property
    def rms(self):
        """Of the errors of range and bearing, in their own bars."""
        errors = [
            [
                (source.radar.range_m - true.range_m) / source.radar.range_std_m,
                (source.doa_deg - true.doa_deg) / source.doa_std_deg,
            ]
            for true, source in self.pairs
        ]
        return np.sqrt(np.mean(np.square(errors), 0))


def run(scene, dwells, within_m, spoil=lambda samples: samples, **changes):
    """An echo is a target's if it lies so near in range, or within four bars, and within 10 degrees."""
    warnings, simulator = [], Simulator(Scene(**scene))
    stream = chirptrack.Stream(config_of(scene, **changes), warn=warnings.append)
    result = Run(stream.feed(spoil(samples_of(scene, dwells))), warnings)
    stream._stages.finish()
    for message in (report.detections for report in result.reports):
        # The wave met each target half a delay ago.
        pace, sources = 1 / scene["array"].get("speed_m_s", LIGHT_M_S), message.sources
        truths = [
            replace(each, range_m=each.range_m / (1 + each.radial_velocity_m_s * pace))
            for each in simulator.truth(message.time_s)
        ]
        cost = np.zeros((len(truths), len(sources)))
        for row, true in enumerate(truths):
            for column, source in enumerate(sources):
                off = abs(source.radar.range_m - true.range_m) / max(within_m, 4 * source.radar.range_std_m)
                cost[row, column] = min(2, max(off, abs(source.doa_deg - true.doa_deg) / 10))
        pairs = {column: row for row, column in zip(*linear_sum_assignment(cost), strict=True) if cost[row, column] < 1}
        result.wanted += len(truths)
        result.pairs += [(truths[row], sources[column]) for column, row in pairs.items()]
        result.extra += [source for column, source in enumerate(sources) if column not in pairs]
    return result
