"""From blocks that hold one known source to a calibration."""

import json
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.config.calibration import CALIBRATION_VERSION, Calibration
from chirptrack.config.frontend import MAX_DELAY_SAMPLES, ConditioningSettings, WindowSettings
from chirptrack.errors import InputError
from chirptrack.maths.channels import ChannelFit, fit_channels
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import Block

MIN_SNAPSHOTS = 256
MAX_SAMPLES = 1 << 20
"""Over all channels, after decimation. More would add memory and no useful precision."""

_BLOCK_SNAPSHOTS = 128
_TAPER_SHARE = 0.05
_MIN_COHERENCE, _MIN_GAIN = 0.4, 1e-3
_DOUBTFUL_MISFIT, _MAX_MISFIT = 0.1, 0.3
_DOUBTFUL_PHASE_DEG, _DOUBTFUL_DELAY = 1.0, 0.03
# A sender's clock before this is not Unix time: radios count from when they were switched on.
_YEAR_2000_NS = 946_684_800 * 10**9


class Place(NamedTuple):
    """Of the source."""

    doa_deg: float
    elevation_deg: float = 0.0
    range_m: float = math.inf


@dataclass(frozen=True, slots=True)
class Measurement:
    calibration: Calibration
    phase_std_deg: NDArray[np.float64]
    coherence: NDArray[np.float64]
    snapshots: int
    warnings: list[str]

    def file_text(self) -> str:
        """JSON, with each list on one line."""
        fields = self.calibration.model_dump(mode="json", exclude_none=True, exclude_unset=True)
        return "{\n" + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in fields.items()) + "\n}\n"


class Calibrator:
    """Sees the samples as the service would, but without its corrections: the result replaces them all.

    `place` is None for a reference that reaches every channel at once.
    """

    def __init__(self, settings: Settings, place: Place | None, seconds: float) -> None:
        self._settings, self._place, self._seconds = settings, place, seconds
        self._array = settings.array.build()
        self._channels = settings.conditioning.channel_map or tuple(range(self._array.sensors))
        self._blocks: list[Block] = []
        self._band: Band | None = None
        self.is_full = False

    def cutting(self) -> Settings:
        """The settings by which its blocks are to be cut: plain ones, back to back."""
        window = WindowSettings(snapshots=_BLOCK_SNAPSHOTS)
        return without_corrections(self._settings).model_copy(update={"window": window, "waveform": None})

    @property
    def snapshots(self) -> int:
        return len(self._blocks) * self._blocks[0].info.snapshots if self._blocks else 0

    def add(self, block: Block, band: Band) -> None:
        if self._blocks and block.info.epoch != self._blocks[0].info.epoch and not self.is_full:
            # The phases may differ after a restart or a retune, so the two sides cannot be pooled.
            self.is_full = self.snapshots >= MIN_SNAPSHOTS
            self._blocks = self._blocks if self.is_full else []
        if not self.is_full:
            self._blocks.append(block)
            self._band, self.is_full = band, self._has_enough()

    def _has_enough(self) -> bool:
        is_long = self.snapshots >= max(MIN_SNAPSHOTS, self._seconds * self._blocks[0].info.sample_rate_hz)
        return is_long or self.snapshots * self._array.sensors >= MAX_SAMPLES

    def measure(self) -> Measurement:
        band = self._band
        if band is None or self.snapshots < MIN_SNAPSHOTS:
            raise InputError(
                f"only {self.snapshots} usable snapshots came, after any decimation: give at least {MIN_SNAPSHOTS}"
            )
        spectra, frequencies = self._spectra(band)
        for channel, spectrum in zip(self._channels, spectra, strict=True):
            if not spectrum.any():
                raise InputError(f"channel {channel} is silent: check its cable, or leave it out of channel_map")
        longest_delay = min(MAX_DELAY_SAMPLES / band.decimation, self.snapshots / 8)
        fit = fit_channels(spectra, frequencies, longest_delay)
        if fit is None:
            raise InputError(
                "the channels share no signal: switch the source on, keep it inside the band and away from the "
                "tuner's own centre, and see `chirptrack inspect`"
            )
        warnings = self._doubts(fit, band)
        calibration = Calibration(
            version=CALIBRATION_VERSION,
            time=made_at(self._blocks[0].info.time_ns),
            source="reference" if self._place is None else "angle",
            angle_deg=self._place.doa_deg if self._place else None,
            sample_rate_hz=band.input_rate_hz,
            carrier_hz=band.input_carrier_hz,
            frequency_hz=band.center_hz + fit.frequency * band.sample_rate_hz,
            conjugate=self._settings.conditioning.conjugate,
            channels=self._channels,
            gain_db=rounded(20 * np.log10(np.abs(fit.gain)), 3),
            phase_deg=rounded(np.degrees(np.angle(fit.gain)), 3),
            delay_samples=rounded(fit.delay * band.decimation, 4),
        )
        return Measurement(calibration, np.degrees(fit.phase_std_rad), fit.coherence, self.snapshots, warnings)

    def _spectra(self, band: Band) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
        """(sensors, bins), as if the source reached every sensor at once, and each bin's cycles a sample."""
        samples = np.concatenate([block.samples for block in self._blocks], axis=1, dtype=np.complex128)
        count = samples.shape[1]
        frequencies = np.fft.fftfreq(count).astype(np.float64)
        keep = np.ones(count, bool)
        if band.dc_hz is not None:
            # DC is common to the channels too, and would be taken for the source.
            indices = [block.info.sample_index - self._blocks[0].info.sample_index for block in self._blocks]
            positions = np.add.outer(np.array(indices, float) / band.decimation, np.arange(_BLOCK_SNAPSHOTS)).ravel()
            dc = band.dc_hz / band.sample_rate_hz
            tone = np.exp(2j * np.pi * dc * positions)
            samples -= np.outer(samples @ tone.conj() / count, tone)
            keep = np.abs((frequencies - dc + 0.5) % 1 - 0.5) > max(2 / count, 2e-4)  # and its drift
        edge = np.minimum(np.arange(count), np.arange(count)[::-1]) / (_TAPER_SHARE * count)
        spectra = np.fft.fft(samples * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2) * keep
        if self._place is not None:
            absolute_hz = band.center_hz + frequencies * band.sample_rate_hz
            spectra *= np.exp(2j * np.pi * np.outer(self._array.delays_s(*self._place), absolute_hz))
        return spectra, frequencies

    def _doubts(self, fit: ChannelFit, band: Band) -> list[str]:
        """Raises InputError if the result would do more harm than good."""
        if not fit.misfit <= _MAX_MISFIT:
            raise InputError(
                "one still source does not explain the channels: switch other sources off, narrow the band with "
                "[downconvert], move away from reflections, and check that all receivers share one clock"
            )
        is_apart = ~(fit.coherence >= _MIN_COHERENCE) | (np.abs(fit.gain) < _MIN_GAIN * np.abs(fit.gain).max())
        if is_apart.any():
            raise InputError(
                f"channel {self._channels[is_apart.argmax()]} hardly shares the others' signal: check its cable and "
                "its clock, or use a stronger source"
            )
        if np.abs(fit.delay).max() * band.decimation > MAX_DELAY_SAMPLES:
            raise InputError(f"the channels are more than {MAX_DELAY_SAMPLES} samples apart: align them in the sender")
        warnings = []
        if fit.misfit > _DOUBTFUL_MISFIT:
            warnings.append("a second source or an echo seems to be present, and biases the result")
        if (phase_std_deg := math.degrees(fit.phase_std_rad.max())) > _DOUBTFUL_PHASE_DEG:
            warnings.append(f"phases are uncertain by {phase_std_deg:.1f} degrees: use a stronger source, or more time")
        if fit.delay_std.max() > _DOUBTFUL_DELAY:
            warnings.append(
                "the source is too narrow to measure delays well, so the result holds only near its frequency: "
                "a sweep or noise covers the band"
            )
        return warnings + replaced_lists(self._settings)


def without_corrections(settings: Settings) -> Settings:
    kept = settings.conditioning
    conditioning = ConditioningSettings(channel_map=kept.channel_map, conjugate=kept.conjugate, remove_dc=False)
    return settings.model_copy(update={"conditioning": conditioning})


def made_at(time_ns: int | None) -> datetime:
    if time_ns is not None and _YEAR_2000_NS < time_ns < 1 << 63:
        return datetime.fromtimestamp(time_ns // 10**9, UTC)
    return datetime.now(UTC).replace(microsecond=0)


def replaced_lists(settings: Settings) -> list[str]:
    """A warning if the configuration corrects the channels too."""
    given = [key for key in ("gain_db", "phase_deg", "delay_samples") if getattr(settings.conditioning, key)]
    return [f"the file covers the whole error: remove {' and '.join(given)} from [conditioning]"] if given else []


def rounded(values: NDArray[np.float64], digits: int) -> tuple[float, ...]:
    return tuple((values.round(digits) + 0.0).tolist())
