"""The scene file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from chirptrack.config.core import ArraySettings
from chirptrack.config.files import read_document
from chirptrack.config.frontend import DatatypeName, Frequency, SampleRate
from chirptrack.config.radar import DwellSettings, WaveformSettings, dwell_of
from chirptrack.config.section import Section
from chirptrack.config.waveforms import StatedTuning
from chirptrack.errors import InputError
from chirptrack.maths.model.clock import StreamClock, clock_of
from chirptrack.simulation.target import Snr, Target

if TYPE_CHECKING:
    from chirptrack.maths.model.dwell import Dwell

BUILT_IN_SCENES = tuple(sorted(path.stem for path in Path(__file__).with_name("scenes").glob("*.toml")))
MAX_TARGETS, MAX_WALLS = 64, 8
_BROADCAST_PEAK = 4.0  # over its RMS


class Clutter(Section):
    """Still echoes, at random places."""

    scatterers: int = Field(ge=1, le=1024)
    snr_db: tuple[Snr, Snr] = (-10.0, 20.0)
    """The least and the most."""


class DirectPath(Section):
    """As it is heard by way of no target: a pulse's leakage, or the direct signal of what a reference hears."""

    snr_db: Snr = 40.0
    """At the sensors."""
    reference_snr_db: Snr = 60.0
    """This and the rest need a reference channel."""
    signal: Literal["noise", "fm", "triangle"] = "noise"
    """Digital radio and television are like noise."""
    band_share: float = Field(0.8, ge=0.05, le=0.9)
    """Of the sample rate."""


class Wall(Section):
    """An upright mirror, such as a wall or a guard rail. It reflects the targets, and hides nothing."""

    from_m: tuple[float, float]
    to_m: tuple[float, float]
    loss_db: float = Field(8.0, ge=0)
    """Of each bounce."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.from_m == self.to_m:
            raise ValueError("from_m and to_m are the same place: give the wall's two ends")
        return self


class Platform(Section):
    """What carries the radar, from the origin at time 0."""

    speed_m_s: float = Field(ge=0)
    """Along boresight."""
    turn_deg_per_s: float = Field(0.0, ge=-360, le=360)
    """To the left."""


class Scene(Section):
    """An array, its sampling, and what it hears."""

    version: Literal[1] = 1
    sample_rate_hz: SampleRate
    carrier_hz: Frequency = 0.0
    datatype: DatatypeName = "cf32_le"
    seconds: float | None = Field(None, gt=0)
    noise_dbfs: float | None = Field(None, ge=-200, le=100)
    seed: int = Field(0, ge=0)
    array: ArraySettings
    waveform: WaveformSettings | None = None
    dwell: DwellSettings | None = None
    transmitter: DirectPath | None = None
    clutter: Clutter | None = None
    walls: tuple[Wall, ...] = Field((), max_length=MAX_WALLS)
    platform: Platform | None = None
    conjugate: bool = False
    """Mirror the spectrum, as TI's radars do."""
    targets: tuple[Target, ...] = Field((), max_length=MAX_TARGETS)

    @field_validator("targets", "walls", mode="before")
    @classmethod
    def _each_its_own_table(cls, tables: object, info: ValidationInfo) -> object:
        if isinstance(tables, dict):
            raise ValueError(f"head each {str(info.field_name)[:-1]} with [[{info.field_name}]], in double brackets")
        return tables

    @model_validator(mode="after")
    def _echoes_have_a_transmitter(self) -> Self:
        if (dwell := self.build_dwell()) is not None:
            dwell.stride(self.sample_rate_hz)
            self._check_transmitter(dwell)
        elif section := next(
            (name for name in ("transmitter", "clutter", "walls", "platform") if getattr(self, name)), None
        ):
            raise ValueError(f"[{section}] is for dwells: add a [dwell] section")
        elif self.is_real and self.waveform is not None and self.waveform.dechirped:
            raise ValueError(f'datatype = "{self.datatype}" would lose the sign of dechirped beats: use a complex one')
        for number, target in enumerate(self.targets):
            if dwell is None and (key := target.first_object_key()):
                raise ValueError(f"targets[{number}].{key} is for dwells: add a [dwell] section")
            if dwell is not None and target.range_m is None:
                raise ValueError(f"a dwell holds only echoes: give targets[{number}] a range_m")
            if target.range_m is not None and self.waveform is None:
                raise ValueError(f"targets[{number}] has range_m, so it is an echo: add a [waveform] section")
            if abs(target.radial_velocity_m_s) >= self.array.speed_m_s / 2:
                raise ValueError(f"targets[{number}].radial_velocity_m_s: keep it below half of array.speed_m_s")
        return self

    def _check_transmitter(self, dwell: "Dwell") -> None:
        if dwell.waveform.finds_start:
            raise ValueError("a scene knows when its pulses start: give waveform.start_sample as a number")
        if self.transmitter and dwell.waveform.dechirped:
            raise ValueError("[transmitter] is for pulses and for a reference channel: remove it")
        if self.waveform and self.waveform.reference_channel > dwell.receivers:
            raise ValueError(f"waveform.reference_channel: a scene's channels count from 0 to {dwell.receivers}")
        if self.has_reference and (self.is_real or self.platform):
            raise ValueError("a reference is simulated for a still array with complex samples: change that")

    def build_dwell(self) -> "Dwell | None":
        return dwell_of(
            self.dwell,
            self.waveform,
            self.array,
            StatedTuning(self.sample_rate_hz, self.carrier_hz, self.is_real, decimation=1),
        )

    @property
    def has_reference(self) -> bool:
        return self.waveform is not None and self.waveform.kind == "reference"

    @property
    def sensor_channels(self) -> list[int]:
        """The channel of each sensor."""
        sensors = self.array.build().sensors
        reference = self.waveform.reference_channel if self.waveform and self.has_reference else sensors
        return [channel + (channel >= reference) for channel in range(sensors)]

    @property
    def channels(self) -> int:
        return self.array.build().sensors + self.has_reference

    @property
    def transmitter_peak(self) -> float:
        """The most that the transmitter itself adds to a channel, in the noise's amplitude."""
        if not self.has_reference:
            return 2 * 10 ** (self.transmitter.snr_db / 20) if self.transmitter else 0.0
        transmitter = self.transmitter or DirectPath()
        return _BROADCAST_PEAK * 10 ** (max(transmitter.snr_db, transmitter.reference_snr_db) / 20)

    @property
    def clock(self) -> StreamClock:
        return clock_of(self.build_dwell())

    def hardware(self) -> dict[str, Any]:
        """The sections that a configuration for it shares."""
        sections = self.model_dump(mode="json", include={"array", "waveform", "dwell"}, exclude_none=True)
        return sections | ({"platform": {"moving": True}} if self.platform else {})

    @property
    def is_real(self) -> bool:
        return self.datatype.startswith("r")

    @property
    def band_hz(self) -> tuple[float, float]:
        """The baseband frequencies that the samples can hold."""
        half_hz = self.sample_rate_hz / 2
        return (0.0 if self.is_real else -half_hz), half_hz


def load_scene(scene: str | Path) -> Scene:
    """A scene file, or one of BUILT_IN_SCENES by name. Every mistake raises a one-line InputError."""
    path = Path(scene)
    if str(scene).lower() in BUILT_IN_SCENES and not path.is_file():
        path = Path(__file__).with_name("scenes") / f"{str(scene).lower()}.toml"
    elif not path.suffix and not path.exists():
        raise InputError(f"there is no scene {scene}: give a scene file, or one of {', '.join(BUILT_IN_SCENES)}")
    return read_document(path, Scene)
