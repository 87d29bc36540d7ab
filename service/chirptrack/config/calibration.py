"""How each channel differs from an ideal one: by the configuration, and by a calibration file."""

import math
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, model_validator

from chirptrack.config import Settings
from chirptrack.config.files import read_document
from chirptrack.config.frontend import Channel, Delay, Frequency, Gain, SampleRate
from chirptrack.config.mistakes import shown
from chirptrack.config.radar import MAX_TRANSMITTERS
from chirptrack.config.section import Section
from chirptrack.errors import InputError

CALIBRATION_VERSION = 1


def _with_zone(time: datetime) -> datetime:
    if time.tzinfo is None:
        raise ValueError("add the time zone, such as Z for UTC")
    return time


class Calibration(Section):
    """The file that `chirptrack calibrate` writes. The lists run through `channels` for each transmitter in turn."""

    version: int
    time: Annotated[datetime, AfterValidator(_with_zone)]
    source: Literal["angle", "reference"]
    angle_deg: float | None = None
    sample_rate_hz: SampleRate
    carrier_hz: Frequency
    frequency_hz: float
    """Absolute. The phases hold here, and the delays carry them to other frequencies."""
    conjugate: bool = False
    channels: tuple[Channel, ...] = Field(min_length=2)
    transmitters: int = Field(1, ge=1, le=MAX_TRANSMITTERS)
    range_offset_m: float = 0.0
    """What the radar's own cables and filters add to every range."""
    gain_db: tuple[Gain, ...]
    phase_deg: tuple[float, ...]
    delay_samples: tuple[Delay, ...]

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, table: Any) -> Any:
        """First of all, since another version's keys would be reported as misspelt."""
        if (version := table.get("version", CALIBRATION_VERSION)) not in (
            CALIBRATION_VERSION,
            str(CALIBRATION_VERSION),
        ):
            raise ValueError(
                f"version = {shown(version)}: this chirptrack reads version {CALIBRATION_VERSION}; "
                "upgrade it, or calibrate again"
            )
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("gain_db", "phase_deg", "delay_samples"):
            if (count := len(getattr(self, key))) != len(self.channels) * self.transmitters:
                each = f" for each of {self.transmitters} transmitters" * (self.transmitters > 1)
                raise ValueError(
                    f"{key} has {count} entries, but channels has {len(self.channels)}{each}: calibrate again"
                )
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names a channel twice: calibrate again")
        if abs(self.frequency_hz - self.carrier_hz) > self.sample_rate_hz:
            raise ValueError("frequency_hz is outside the band of carrier_hz and sample_rate_hz: calibrate again")
        return self


class Response(NamedTuple):
    """Each sensor's channel, at an offset f from the input's 0 Hz, multiplies by ``gain * exp(-2j pi f delay_s)``."""

    gain: NDArray[np.complex128]
    delay_s: NDArray[np.float64]


class Corrections:
    """The configuration's lists and the calibration file, which add up."""

    def __init__(self, settings: Settings, transmitters: int = 1, channels: Sequence[int] | None = None) -> None:
        """`channels` are the sensors', where a reference may have moved them."""
        conditioning, sensors = settings.conditioning, settings.array.build().sensors
        lists = []
        for key in ("gain_db", "phase_deg", "delay_samples"):
            values = getattr(conditioning, key)
            if values is not None and len(values) not in (sensors, sensors * transmitters):
                virtual = f", or for each of the {sensors * transmitters} virtual channels" * (transmitters > 1)
                raise InputError(
                    f"conditioning.{key} has {len(values)} entries, but the array has {sensors} sensors: "
                    f"give one for each{virtual}"
                )
            lists.append(np.resize(values or [0.0], sensors * transmitters))
        gain_db, phase_deg, self._delay_samples = lists
        self._measured_delay_s = np.zeros(len(gain_db))
        self.calibration: Calibration | None = None
        if (path := conditioning.calibration_file) is not None:
            self.calibration = calibration = read_document(path, Calibration)
            rows = _rows(
                calibration,
                path,
                channels or conditioning.channel_map or range(sensors),
                conditioning.conjugate,
                transmitters,
            )
            self._measured_delay_s = np.take(calibration.delay_samples, rows) / calibration.sample_rate_hz
            offset_hz = calibration.frequency_hz - calibration.carrier_hz
            gain_db = gain_db + np.take(calibration.gain_db, rows)
            phase_deg = phase_deg + np.take(calibration.phase_deg, rows) + 360 * offset_hz * self._measured_delay_s
        self.gains = np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)), np.complex128)
        """Of each sensor, for each transmitter in turn."""
        self.is_calibrated = self.calibration is not None or conditioning.phase_deg is not None
        self.has_delays = bool(self._delay_samples.any() or self._measured_delay_s.any())

    def response(self, input_rate_hz: float) -> Response:
        return Response(self.gains, self._delay_samples / input_rate_hz + self._measured_delay_s)

    def mistuning(self, rate_hz: float, carrier_hz: float) -> str | None:
        """How a tuning differs from the calibration file's, if it does."""
        made = self.calibration
        # A radio reports the frequency that its synthesiser reached, which may be a hair from a configured one.
        if made is None or (
            math.isclose(carrier_hz, made.carrier_hz, rel_tol=1e-7)
            and math.isclose(rate_hz, made.sample_rate_hz, rel_tol=1e-6)
        ):
            return None
        return (
            f"the calibration was made at {made.carrier_hz:.10g} Hz and {made.sample_rate_hz:.10g} samples/s, but the "
            f"input is at {carrier_hz:.10g} Hz and {rate_hz:.10g} samples/s: calibrate again"
        )


def _rows(
    calibration: Calibration, path: Path, channels: Sequence[int], conjugate: bool, transmitters: int
) -> list[int]:
    """Each sensor's entry. Errors belong to channels, so a file serves any map of the channels that it covers."""
    if calibration.conjugate != conjugate:
        raise InputError(
            f"{path} was made with conjugate = {str(calibration.conjugate).lower()}, but conditioning.conjugate is "
            f"{str(conjugate).lower()}: calibrate again"
        )
    if absent := [channel for channel in channels if channel not in calibration.channels]:
        raise InputError(f"{path} has nothing for channel {absent[0]}: calibrate again with this array and channel_map")
    if calibration.transmitters != transmitters:
        raise InputError(
            f"{path} was made with {calibration.transmitters} transmitters in turn, but the configuration has "
            f"{transmitters}: calibrate again"
        )
    rows = [calibration.channels.index(channel) for channel in channels]
    return [turn * len(calibration.channels) + row for turn in range(transmitters) for row in rows]
