"""From dwells that hold one still reflector, among whatever else, to a calibration of every virtual channel."""

import math
from dataclasses import replace

import numpy as np

from chirptrack.config import Settings
from chirptrack.config.calibration import CALIBRATION_VERSION, Calibration
from chirptrack.errors import InputError
from chirptrack.maths.dwells.estimator import DwellEstimator
from chirptrack.maths.dwells.joint_fit import FittedEcho
from chirptrack.maths.dwells.options import DwellOptions
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.manifold import Manifold, direction, place
from chirptrack.modes.calibrator import (
    Calibrator,
    Measurement,
    Place,
    made_at,
    replaced_lists,
    rounded,
    without_corrections,
)

MAX_DWELLS = 16
"""More would add time and no useful precision."""

# How far from the range given the reflector is sought: a board's own offset is up to about 0.1 m.
_REACH_CELLS, _REACH_M = 2.0, 0.2
# The least energy over the noise in each channel, at which a phase is good to 4 degrees.
_MIN_ENERGY = 100.0
# Another echo within this factor of the reflector's energy might be the reflector, or bend its gains.
_RIVAL_SHARE = 0.1
_DOUBTFUL_PHASE_DEG, _MAX_PHASE_DEG, _MIN_GAIN = 2.0, 15.0, 0.03


class ReflectorCalibrator(Calibrator):
    """The dwell estimator fits each echo with a free gain in each channel, and so parts the reflector from the rest."""

    def __init__(self, settings: Settings, dwell: Dwell, reflector: Place, seconds: float) -> None:
        super().__init__(settings, reflector, seconds)
        if not dwell.parts_transmitters:
            raise InputError(
                "dwell.transmit_phases_deg does not tell the transmitters apart: calibrate while they take turns"
            )
        self._reflector, self._reach_m = reflector, max(_REACH_M, _REACH_CELLS * dwell.range_cell_m)
        self._dwell = replace(
            dwell, min_speed_m_s=0.0, max_speed_m_s=dwell.unambiguous_velocity_m_s, range_m=(0.0, math.inf)
        )

    def cutting(self) -> Settings:
        return without_corrections(self._settings)

    def _has_enough(self) -> bool:
        return len(self._blocks) >= min(MAX_DWELLS, self._seconds / self._dwell.period_s)

    def measure(self) -> Measurement:
        if not self._blocks or (band := self._band) is None:
            raise InputError("samples came, but no whole dwell: check dwell.sweeps and [waveform]")
        dwell, first = self._dwell, self._blocks[0].info
        # Until the channels are calibrated, other echoes are given wrong directions, and so are not subtracted cleanly.
        rough = self._gains([found[0] for found in self._sightings(None)])[0]
        nearby = self._sightings(tuple(rough * math.sqrt(len(rough))))
        gains, phase_std_deg, coherence = self._gains([found[0] for found in nearby])
        if (is_silent := np.abs(gains) < _MIN_GAIN * np.abs(gains).max()).any() or phase_std_deg.max() > _MAX_PHASE_DEG:
            turn, row = divmod(int(is_silent.argmax() if is_silent.any() else phase_std_deg.argmax()), dwell.receivers)
            raise InputError(
                f"channel {self._channels[row]} hardly hears the reflector from transmitter {turn}, or its phase "
                "does not hold: check that antenna, and keep the scene still"
            )
        towards = direction(place(self._reflector.doa_deg, self._reflector.elevation_deg))
        range_m = (
            np.median([found[0].fit.motion[0] for found in nearby]) + towards @ dwell.virtual_positions_m.mean(0) / 2
        )
        calibration = Calibration(
            version=CALIBRATION_VERSION,
            time=made_at(first.time_ns),
            source="angle",
            angle_deg=self._reflector.doa_deg,
            sample_rate_hz=band.input_rate_hz,
            carrier_hz=band.input_carrier_hz,
            frequency_hz=band.input_carrier_hz,
            conjugate=self._settings.conditioning.conjugate,
            channels=self._channels,
            transmitters=dwell.transmitters,
            range_offset_m=round(float(range_m) - self._reflector.range_m, 5),
            gain_db=rounded(20 * np.log10(np.abs(gains / gains[0])), 3),
            phase_deg=rounded(np.degrees(np.angle(gains / gains[0])), 3),
            delay_samples=(0.0,) * len(gains),
        )
        warnings = self._reflector_doubts(nearby, phase_std_deg.max()) + replaced_lists(self._settings)
        return Measurement(calibration, phase_std_deg, coherence, len(nearby) * first.snapshots, warnings)

    def _sightings(self, gains: tuple[complex, ...] | None) -> list[list[FittedEcho]]:
        """The echoes near the reflector, for each dwell that has some. `gains` is what is known of the channels."""
        first = self._blocks[0].info
        options = DwellOptions(order=1, gains=gains)
        estimator = DwellEstimator(self._dwell, first.sample_rate_hz, first.carrier_hz, options)
        nearby = [found for block in self._blocks if (found := self._nearby(estimator.components(block.samples)))]
        if 2 * len(nearby) <= len(self._blocks):
            raise InputError(
                f"there is no strong, still echo within {self._reach_m:.2g} m of {self._reflector.range_m:g} m: check "
                "--range, and conditioning.conjugate, against what `chirptrack process` finds with min_speed_m_s = 0"
            )
        return nearby

    def _nearby(self, components: list[FittedEcho]) -> list[FittedEcho]:
        """The still echoes near the range given, strongest first; none unless one is strong enough."""
        found = [
            each
            for each in components
            if abs(each.fit.motion[0] - self._reflector.range_m) < self._reach_m
            and abs(each.fit.motion[1]) < self._dwell.velocity_cell_m_s / 2
        ]
        found.sort(key=lambda each: -each.fit.energy)
        return found if found and found[0].fit.energy > _MIN_ENERGY * found[0].level * len(found[0].fit.gains) else []

    def _gains(self, sightings: list[FittedEcho]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each channel's gain, the error bar of its phase in degrees, and how steady it is from dwell to dwell."""
        dwell, where = self._dwell, place(*self._reflector)
        # A reflector is seldom far, so each leg has its own curved wavefront.
        out_s, back_s = (
            Manifold(each, dwell.speed_m_s).delays_s(where) for each in (dwell.transmitters_m, dwell.receivers_m)
        )
        ideal = np.exp(-2j * np.pi * dwell.waveform.middle_hz * np.add.outer(out_s, back_s).ravel())
        decoder = np.kron(np.linalg.pinv(dwell.codes), np.eye(dwell.receivers))
        decoder /= np.linalg.norm(decoder, axis=1).mean()
        measured = np.array([each.fit.measured / math.sqrt(each.level) for each in sightings]) @ decoder.T / ideal
        # Each dwell has a phase of its own, so they are pooled by their principal component.
        gains = np.linalg.svd(measured, full_matrices=False)[2][0]
        fitted = np.outer(measured @ gains.conj(), gains)
        signal, left = (np.abs(fitted) ** 2).sum(0) + 1e-300, (np.abs(measured - fitted) ** 2).sum(0)
        scatter = np.maximum(1.0, left / max(1, len(sightings) - 1))
        return gains, np.degrees(np.sqrt(scatter / (2 * signal))), np.sqrt(signal / (signal + left))

    def _reflector_doubts(self, nearby: list[list[FittedEcho]], phase_std_deg: float) -> list[str]:
        warnings = []
        rivals = [
            found[1].fit for found in nearby if found[1:] and found[1].fit.energy > _RIVAL_SHARE * found[0].fit.energy
        ]
        if 2 * len(rivals) > len(nearby):
            warnings.append(
                f"another echo, at {rivals[0].motion[0]:.3g} m, is within 10 dB of the one taken for the reflector: "
                "move the reflector to a clear range, or use a larger one"
            )
        if phase_std_deg > _DOUBTFUL_PHASE_DEG:
            warnings.append(
                f"phases are uncertain by {phase_std_deg:.1f} degrees: use a larger reflector, or a nearer one"
            )
        return warnings
