"""Blocks that are dwells."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.config.calibration import Corrections, Response
from chirptrack.config.frontend import Axis
from chirptrack.errors import InputError
from chirptrack.maths.detections import DirectSignal
from chirptrack.maths.dwells.leakage import LeakageFinder
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import BlockGrid, BlockInfo
from chirptrack.maths.model.clock import clock_of
from chirptrack.maths.model.dwell import Dwell
from chirptrack.modes.dwells.direct_signal import reference_warning, timing_warning
from chirptrack.modes.framing import Burst
from chirptrack.modes.ramps.framing import RampFraming

# A mixer that is this close to a whole number of turns from one pulse to the next shifts no velocity measurably.
_WHOLE_TURNS = 1e-6
# Of the blocks' sample rate: how far a radio may miss the carrier, and how far from it a pulse may reach.
_SAME_CARRIER, _WIDEST_SHARE = 1e-3, 0.6
# Leakage and near clutter put the nearest eighth of a radar's ranges 8 to 40 dB over the farthest.
_NEAR_SHARE, _SWAPPED_DB = 1 / 8, 6


class DwellFraming(RampFraming):
    burst_name = "dwell"
    size_keys = "dwell.sweeps and [waveform]"

    def __init__(self, settings: Settings, dwell: Dwell) -> None:
        super().__init__(settings, dwell.waveform)
        self._dwell, self.clock, self.remove_dc = dwell, clock_of(dwell), False
        self.keeps_mirror = settings.downconvert is None and not dwell.waveform.is_sampled
        self.hears_transmitter, self._finder = not dwell.waveform.dechirped, functools.lru_cache(1)(LeakageFinder)
        if dwell.waveform.kind == "reference" and settings.waveform:
            self.reference_channel, self.size_keys = settings.waveform.reference_channel, "dwell.duration_s"
            if self.reference_channel in self.sensor_channels:
                raise ValueError(
                    f"conditioning.channel_map makes a sensor of channel {self.reference_channel}, which is "
                    "waveform.reference_channel: list only the sensors' channels"
                )
        self.carrier_hz = dwell.waveform.middle_hz if dwell.waveform.dechirped else None  # beats have no carrier
        self.middle_s = dwell.middle_s  # which may lie between two ramps

    def snapshots(self, sample_rate_hz: float | None) -> int:
        if sample_rate_hz is None:
            raise InputError("a dwell's size must be known at the start: set input.sample_rate_hz and input.carrier_hz")
        return self._dwell.snapshots(sample_rate_hz)

    def grid(self, band: Band, reach: int) -> BlockGrid:
        """Raises InputError unless every ramp would look alike in the blocks, and those be of the size configured."""
        dwell, waveform, rate_hz = self._dwell, self.waveform, band.sample_rate_hz
        stated_hz = self.settings.input.sample_rate_hz
        if stated_hz and dwell.snapshots(stated_hz / band.decimation) != dwell.snapshots(rate_hz):
            raise InputError(
                f"the input has {band.input_rate_hz:.10g} samples a second, but the dwells are laid out for "
                f"input.sample_rate_hz = {stated_hz:.10g}: make them agree"
            )
        if waveform.start_sample % band.decimation:
            raise InputError(
                f"waveform.start_sample = {waveform.start_sample:g}: for dwells give a whole multiple of "
                f"{band.decimation}"
            )
        if waveform.is_sampled:
            self._check_band(band)
        if (
            self.reference_channel is None
            and abs((turns := band.shift_hz * waveform.interval_s) - round(turns)) > _WHOLE_TURNS
        ):
            nearest_hz = band.input_carrier_hz + round(turns) / waveform.interval_s
            raise InputError(
                "mixing down to downconvert.center_hz would turn each pulse's phase, as a velocity does: set it to "
                f"{nearest_hz:.12g}, a whole number of pulse rates from input.carrier_hz"
            )
        return BlockGrid(int(waveform.start_sample) // band.decimation, dwell.stride(rate_hz))

    def _check_band(self, band: Band) -> None:
        """A waveform that is known by its samples was placed by the settings' tuning, and not by the stream's."""
        source, off_hz = self.settings.input, abs(self.waveform.middle_hz - band.center_hz)
        is_retuned = abs(band.input_carrier_hz - (source.carrier_hz or 0)) > _SAME_CARRIER * band.sample_rate_hz
        if (is_retuned and self.waveform.pulse) or (
            off_hz > _SAME_CARRIER * band.sample_rate_hz and not self.waveform.pulse
        ):
            raise InputError(
                f"the input is {'complex' if band.is_complex else 'real'}, at {band.input_carrier_hz:.10g} Hz, "
                "but the dwells are laid out for input.datatype and input.carrier_hz: make them agree"
            )
        if off_hz + self.waveform.bandwidth_hz / 2 > _WIDEST_SHARE * band.sample_rate_hz:
            raise InputError(
                f"the pulse in waveform.file is {self.waveform.bandwidth_hz:.4g} Hz wide about "
                f"{self.waveform.middle_hz:.10g} Hz, which the blocks do not hold: check [downconvert] and the file"
            )

    def lateness(self, samples: NDArray[np.complex64], band: Band) -> int:
        if not self.waveform.finds_start:
            return 0
        return self._finder(self._dwell, band.sample_rate_hz, band.center_hz).lateness(samples)

    def direct_signal_warning(self, latest: Sequence[DirectSignal | None], info: BlockInfo) -> str | None:
        if self.reference_channel is not None:
            return reference_warning(latest, self.reference_channel, info.sample_rate_hz)
        if not self.hears_transmitter:
            return None
        return timing_warning(latest, self._dwell, info.input_rate_hz, self.range_offset_m)

    @functools.cached_property
    def range_offset_m(self) -> float:
        calibration = self.corrections().calibration
        return calibration.range_offset_m if calibration else 0.0

    def corrections(self) -> Corrections:
        corrections = Corrections(self.settings, self._dwell.transmitters, self.sensor_channels)
        if corrections.has_delays and not self.waveform.is_sampled:
            raise InputError(
                "dwells take no delay_samples, as a radar's receivers share one clock: remove them, or calibrate "
                "again with --angle and --range"
            )
        return corrections

    def response(self, corrections: Corrections, input_rate_hz: float) -> Response:
        """No gains, since real samples have no phase to turn. The estimator allows for them instead."""
        delays_s = corrections.response(input_rate_hz).delay_s[: self._dwell.receivers]
        delays_s = np.pad(delays_s, (0, len(self.block_channels) - len(delays_s)))
        return Response(np.ones(len(delays_s), complex), delays_s)

    def axes(self, input_rate_hz: float | None) -> dict[Axis, int]:
        if self.reference_channel is not None:
            return {}
        counts: dict[Axis, int] = {"sweep": self._dwell.sweeps, "transmitter": self._dwell.slots}
        return super().axes(input_rate_hz) | (counts if self.settings.dwell else {})

    def burst(self, input_rate_hz: float) -> Burst:
        dwell, first, rate_hz = self._dwell, round(self.waveform.start_sample), input_rate_hz
        return Burst(first, dwell.stride(rate_hz), dwell.sweeps, dwell.slots, dwell.ramp_snapshots(rate_hz), rate_hz)

    def swap_warning(self, samples: NDArray[np.complex128]) -> str | None:
        """Swapping I and Q conjugates the beats, which makes the nearest ranges look like the farthest."""
        if not self.waveform.gated:
            return None
        conjugate = self.settings.conditioning.conjugate
        varying = samples - samples.mean(1, keepdims=True)
        power = (np.abs(np.fft.fft(varying * np.hanning(samples.shape[1]))) ** 2).sum(0)
        bins = round(_NEAR_SHARE * len(power))
        above, below = power[1 : bins + 1].sum(), power[-bins:].sum()
        # An echo of a rising ramp beats below 0 Hz.
        near, far = (below, above) if (self.waveform.bandwidth_hz > 0) != conjugate else (above, below)
        if far <= max(near * 10 ** (_SWAPPED_DB / 10), 2 * _NEAR_SHARE * power.sum()):
            return None
        other = {"dca1000": "dca1000-swapped", "dca1000-swapped": "dca1000"}.get(self.settings.input.layout)
        remedy = f'input.layout = "{other}"' if other else f"conditioning.conjugate = {str(not conjugate).lower()}"
        return (
            "I and Q look swapped, as the farthest ranges are much stronger than the nearest; that would mirror every "
            f"range, velocity and bearing: unless the scene is so, set {remedy}"
        )
