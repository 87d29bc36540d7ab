"""Dwells made from the physics alone, with none of the product's code, and the scoring of what is found in them."""

import json
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
from scipy.optimize import linear_sum_assignment

from chirptrack.config import Settings
from chirptrack.maths.detections import MOTION, SOURCE
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes import mode_of

LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True)
class Reflector:
    range_m: float
    velocity_m_s: float
    doa_deg: float
    snr_db: float
    """Its energy in the whole dwell, over the noise power."""
    acceleration_m_s2: float = 0.0
    jerk_m_s3: float = 0.0
    elevation_deg: float = 0.0


@dataclass(frozen=True)
class Rig:
    """Antennas are (y, z) in half wavelengths."""

    start_hz: float = 77e9
    bandwidth_hz: float = 500e6
    sweep_s: float = 32e-6
    interval_s: float = 50e-6
    rate_hz: float = 2e6
    sweeps: int = 32
    receivers: tuple = ((0, 0), (1, 0), (2, 0), (3, 0))
    transmitters: tuple = ((0, 0), (4, 0))
    kind: str = "gated"
    """Or "beats" with the idle time, or "pulsed"."""
    is_real: bool = False
    carrier_hz: float | None = None
    speed_m_s: float = LIGHT_M_S
    sections: dict = field(default_factory=dict)
    phases_deg: tuple | None = None
    starts_s: tuple | None = None
    """Of each ramp of the pattern, and then of the next pattern."""

    def having(self, **sections):
        merged = {name: self.sections.get(name, {}) | sections.get(name, {}) for name in {*self.sections, *sections}}
        return replace(self, sections=merged)

    @property
    def middle_hz(self):
        return self.start_hz + self.bandwidth_hz / 2

    @property
    def zero_hz(self):
        return self.middle_hz if self.carrier_hz is None else self.carrier_hz

    @property
    def ramps(self):
        return self.sweeps * len(self.phases_deg or self.transmitters)

    @property
    def ramp_starts_s(self):
        if self.starts_s is None:
            return np.arange(self.ramps) * self.interval_s
        return np.add.outer(np.arange(self.sweeps) * self.starts_s[-1], self.starts_s[:-1]).ravel()

    @property
    def samples(self):
        return round((self.sweep_s if self.kind == "gated" else self.interval_s) * self.rate_hz)

    @property
    def cell_m(self):
        return self.speed_m_s / abs(2 * self.bandwidth_hz)

    @property
    def cell_m_s(self):
        duration_s = self.sweeps * self.starts_s[-1] if self.starts_s else self.ramps * self.interval_s
        return self.speed_m_s / self.middle_hz / (2 * duration_s)

    @property
    def fastest_m_s(self):
        return self.cell_m_s * self.sweeps / 2

    @property
    def reach_m(self):
        if self.kind == "pulsed":
            return self.speed_m_s * (self.interval_s - self.sweep_s) / 2
        return self.cell_m * self.sweep_s * self.rate_hz / (1 + self.is_real)

    def places_m(self, antennas):
        return np.pad(antennas, ((0, 0), (1, 0))) * self.speed_m_s / self.middle_hz / 2

    def table(self):
        table = {
            "array": {"positions_m": self.places_m(self.receivers).tolist(), "speed_m_s": self.speed_m_s},
            "input": {
                "datatype": "rf32_le" if self.is_real else "cf32_le",
                "sample_rate_hz": self.rate_hz,
                "carrier_hz": self.zero_hz,
            },
            "waveform": {
                "kind": "sawtooth",
                "frequency_hz": self.start_hz,
                "bandwidth_hz": self.bandwidth_hz,
                "sweep_s": self.sweep_s,
                "interval_s": self.interval_s,
                "dechirped": self.kind != "pulsed",
                "gated": self.kind == "gated",
            },
            "dwell": {"sweeps": self.sweeps, "transmitters_m": self.places_m(self.transmitters).tolist()},
            "estimator": {"order": 1},
        }
        if self.phases_deg:
            table["dwell"]["transmit_phases_deg"] = np.array(self.phases_deg, float).tolist()
        if self.starts_s:
            table["dwell"] |= {"ramp_starts_s": self.starts_s[:-1], "pattern_s": self.starts_s[-1]}
        return {name: table.get(name, {}) | self.sections.get(name, {}) for name in {*table, *self.sections}}

    def settings(self):
        return Settings(**self.table())

    def write(self, path):
        path.write_text(json.dumps(self.table()))
        return path

    def echo(self, reflector):
        """(ramps, receivers, samples), with unit energy."""
        if self.phases_deg is None:
            echo = self._echo(reflector, np.arange(self.ramps) % len(self.transmitters))
        else:
            codes = np.tile(np.nan_to_num(np.exp(1j * np.radians(self.phases_deg))), (self.sweeps, 1))
            echo = sum(code[:, None, None] * self._echo(reflector, [number]) for number, code in enumerate(codes.T))
        return echo / np.linalg.norm(echo)

    def _echo(self, reflector, senders):
        """From this transmitter in each ramp."""
        starts_s, into_s = self.ramp_starts_s[:, None, None], np.arange(self.samples) / self.rate_hz
        t = starts_s - starts_s[-1] / 2 + into_s - self.sweep_s / 2
        motion = reflector.jerk_m_s3 / 6, reflector.acceleration_m_s2 / 2, reflector.velocity_m_s, reflector.range_m
        doa, up = np.radians([reflector.doa_deg, reflector.elevation_deg])
        towards = np.array([np.cos(doa) * np.cos(up), -np.sin(doa) * np.cos(up), np.sin(up)])
        out_m = (self.places_m(self.transmitters) @ towards)[senders, None, None]
        back_m = (self.places_m(self.receivers) @ towards)[:, None]
        sent_s = into_s - (2 * np.polyval(motion, t) - out_m - back_m) / self.speed_m_s

        def cycles(time_s):
            return (self.start_hz + self.bandwidth_hz / self.sweep_s * time_s / 2) * time_s

        echo = np.exp(
            2j * np.pi * (cycles(sent_s) - (self.zero_hz * into_s if self.kind == "pulsed" else cycles(into_s)))
        )
        if self.kind != "gated":
            echo *= (sent_s >= 0) & (sent_s < self.sweep_s) & ((into_s < self.sweep_s) | (self.kind == "pulsed"))
        return echo

    def noise(self, rng, receivers=None):
        shape = self.ramps, receivers or len(self.receivers), 2 * self.samples
        return rng.normal(0, 0.5**0.5, shape).view(complex)

    def echoes(self, reflectors, rng):
        total = np.zeros((self.ramps, len(self.receivers), self.samples), complex)
        for reflector in reflectors:
            total += 10 ** (reflector.snr_db / 20) * np.exp(2j * np.pi * rng.random()) * self.echo(reflector)
        return total

    def dwell(self, reflectors, rng):
        """(ramps, receivers, samples), in unit noise."""
        return self.echoes(reflectors, rng) + self.noise(rng)

    def block(self, dwell):
        """(receivers, snapshots). A real echo has half the energy, as its mirror image takes the rest."""
        block = dwell.transpose(1, 0, 2).reshape(len(self.receivers), -1)
        return np.ascontiguousarray(2**0.5 * block.real if self.is_real else block, np.complex64)

    def estimator(self):
        """From (ramps, receivers, samples) to an estimate."""
        mode = mode_of(self.settings())
        processor, info = mode.processor(), BlockInfo(0, None, self.rate_hz, self.zero_hz, 0, self.rate_hz)

        def estimate(dwell):
            found = processor.process(self.block(dwell), info)
            fit = mode.plane_wave_fit(info, found) if len(found.sources) else 1.0
            return SimpleNamespace(
                sources=tuple(map(_echo, found.rows(SOURCE.names))), wavefront_fit=fit, **found.figures()
            )

        return estimate

    def scattered(self, rng, count, snr_db, apart_cells=4, **others):
        """Movers anywhere but at the edges and in the clutter, and not too close in both range and velocity."""
        found = []
        while len(found) < count:
            velocity_m_s = rng.choice([-1, 1]) * rng.uniform(0.22, 0.85) * self.fastest_m_s
            new = Reflector(
                rng.uniform(0.1, 0.9) * self.reach_m, velocity_m_s, rng.uniform(-55, 55), rng.uniform(*snr_db), **others
            )
            if all(self.cells_apart(new, each.range_m, each.velocity_m_s) > apart_cells for each in found):
                found.append(new)
        return found

    def ground(self, rng, count=20, snr_db=(40, 65)):
        return [replace(each, velocity_m_s=0) for each in self.scattered(rng, count, snr_db, apart_cells=0)]

    def cells_apart(self, reflector, range_m, velocity_m_s):
        return max(
            abs(range_m - reflector.range_m) / self.cell_m, abs(velocity_m_s - reflector.velocity_m_s) / self.cell_m_s
        )

    def matches(self, reflectors, echoes, doa_deg=8):
        """(reflector, echo) pairs within a cell and this angle."""
        cost = np.zeros((len(reflectors), len(echoes)))
        for row, reflector in enumerate(reflectors):
            for column, echo in enumerate(echoes):
                apart = self.cells_apart(reflector, *(*echo.motion, 0.0)[:2])
                cost[row, column] = min(2, max(apart, abs(echo.doa_deg - reflector.doa_deg) / doa_deg))
        pairs = zip(*linear_sum_assignment(cost), strict=True)
        return [(reflectors[row], echoes[column]) for row, column in pairs if cost[row, column] < 1]


def _echo(fields):
    """With `motion`, which is its range and as many derivatives as were fitted, and `motion_std`."""
    motion, stds = zip(*[(fields[name], fields[std]) for name, std in MOTION if fields[name] is not None], strict=True)
    return SimpleNamespace(**fields, motion=motion, motion_std=stds)


@dataclass
class Score:
    reflectors: int = 0
    extra: int = 0
    errors: list = field(default_factory=list)
    """Of each one found: its motion's terms and its bearing, in their own error bars."""

    def add(self, rig, reflectors, estimate):
        pairs = rig.matches(reflectors, estimate.sources)
        self.reflectors += len(reflectors)
        self.extra += len(estimate.sources) - len(pairs)
        for true, echo in pairs:
            motion = (true.range_m, true.velocity_m_s, true.acceleration_m_s2, true.jerk_m_s3)[: len(echo.motion)]
            error = np.subtract([*echo.motion, echo.doa_deg], [*motion, true.doa_deg])
            self.errors.append(error / [*echo.motion_std, echo.doa_std_deg])

    @property
    def found(self):
        return len(self.errors) / self.reflectors

    @property
    def rms(self):
        return np.sqrt(np.mean(np.square(self.errors), 0))


CHIP = Rig()
DRONE = Rig(24e9, 200e6, 64e-6, 400e-6, 0.5e6, 256, transmitters=((0, 0),))
PULSED = Rig(1.3e9, 1e6, 40e-6, 200e-6, 1.25e6, transmitters=((0, 0),), kind="pulsed")
