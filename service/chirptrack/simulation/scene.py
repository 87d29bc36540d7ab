"""The scene file."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, field_validator, model_validator

from chirptrack.config.core import ArraySettings
from chirptrack.config.files import read_document
from chirptrack.config.frontend import DatatypeName, Frequency, SampleRate
from chirptrack.config.radar import DwellSettings, WaveformSettings, dwell_of
from chirptrack.config.section import Section
from chirptrack.errors import InputError

if TYPE_CHECKING:
    from chirptrack.maths.model.dwell import Dwell

BUILT_IN_SCENES = ("paper", "crossing", "radar", "traffic", "pulsed")
MAX_TARGETS = 64

_EMITTER_KEYS = ("frequency_hz", "chirp_rate_hz_per_s", "phase_coefficients", "repeat_s", "zero_s", "distance_m")
_ECHO_KEYS = ("radial_velocity_m_s", "radial_acceleration_m_s2", "radial_jerk_m_s3", "range_swing_m")
_OBJECT_KEYS = ("speed_m_s", "heading_deg", "loop_s", "length_m", "scatterers", "limbs")


class Target(Section):
    """An emitter, or with `range_m` an echo of the scene's transmitter. Its own clock starts at `start_s`."""

    name: str = Field("", max_length=40)
    snr_db: float = Field(10.0, ge=-100, le=120)
    phase_rad: float = 0.0
    start_s: float = 0.0
    stop_s: float | None = None

    doa_deg: float = Field(ge=-360, le=360)
    doa_rate_deg_per_s: float = 0.0
    doa_swing_deg: float = 0.0
    swing_s: float | None = Field(None, gt=0)
    elevation_deg: float = Field(0.0, ge=-90, le=90)

    frequency_hz: float | None = None
    chirp_rate_hz_per_s: float = 0.0
    phase_coefficients: tuple[float, ...] | None = Field(None, min_length=1, max_length=12)
    repeat_s: float | None = Field(None, gt=0)
    zero_s: float = 0.0
    distance_m: float | None = Field(None, gt=0)
    """From the origin, which curves its wavefront. Far away by default."""

    range_m: float | None = Field(None, gt=0)
    radial_velocity_m_s: float = 0.0
    radial_acceleration_m_s2: float = 0.0
    radial_jerk_m_s3: float = 0.0
    range_swing_m: float = 0.0

    speed_m_s: float = Field(0.0, ge=0)
    """Along a straight line towards `heading_deg`, on top of any other motion. This and the rest need a [dwell]."""
    heading_deg: float = Field(0.0, ge=-360, le=360)
    loop_s: float | None = Field(None, gt=0)
    """After so long it starts again."""
    length_m: float = Field(0.0, ge=0)
    scatterers: int = Field(1, ge=1, le=64)
    """Along its length. `snr_db` is that of the strongest."""
    limbs: int = Field(0, ge=0, le=16)
    """Fainter echoes, like wheels or legs, at from none to twice its velocity."""

    @model_validator(mode="after")
    def _one_signal(self) -> Self:
        if self.range_m is not None and (key := self._first_given(_EMITTER_KEYS)):
            raise ValueError(f"range_m makes an echo, whose signal is the [waveform]: remove range_m or {key}")
        if self.range_m is None and (key := self._first_given(_ECHO_KEYS)):
            raise ValueError(f"{key} describes an echo: add range_m")
        if self.phase_coefficients is not None and (key := self._first_given(_EMITTER_KEYS[:2])):
            raise ValueError(f"phase_coefficients and {key} each describe the signal: keep one")
        if self.range_m is None and self.frequency_hz is None and self.phase_coefficients is None:
            raise ValueError("give frequency_hz or phase_coefficients for an emitter, or range_m for an echo")
        if (self.doa_swing_deg or self.range_swing_m) and self.swing_s is None:
            raise ValueError("a swing needs its period: add swing_s")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError(f"stop_s = {self.stop_s:g} is not after start_s = {self.start_s:g}: raise it")
        return self

    def _first_given(self, keys: tuple[str, ...]) -> str | None:
        return next((key for key in keys if getattr(self, key) != type(self).model_fields[key].default), None)


class Clutter(Section):
    """Still echoes, at random places."""

    scatterers: int = Field(ge=1, le=1024)
    snr_db: tuple[float, float] = (-10.0, 20.0)
    """The least and the most."""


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
    clutter: Clutter | None = None
    conjugate: bool = False
    """Mirror the spectrum, as TI's radars do."""
    targets: tuple[Target, ...] = Field((), max_length=MAX_TARGETS)

    @field_validator("targets", mode="before")
    @classmethod
    def _each_its_own_table(cls, targets: object) -> object:
        if isinstance(targets, dict):
            raise ValueError("head each target with [[targets]], in double brackets")
        return targets

    @model_validator(mode="after")
    def _echoes_have_a_transmitter(self) -> Self:
        if (dwell := self.build_dwell()) is not None:
            dwell.stride(self.sample_rate_hz)
        elif self.clutter is not None:
            raise ValueError("[clutter] is for dwells: add a [dwell] section")
        elif self.is_real and self.waveform is not None and self.waveform.dechirped:
            raise ValueError(f'datatype = "{self.datatype}" would lose the sign of dechirped beats: use a complex one')
        for number, target in enumerate(self.targets):
            if dwell is None and (key := target._first_given(_OBJECT_KEYS)):
                raise ValueError(f"targets[{number}].{key} is for dwells: add a [dwell] section")
            if dwell is not None and target.range_m is None:
                raise ValueError(f"a dwell holds only echoes: give targets[{number}] a range_m")
            if target.range_m is not None and self.waveform is None:
                raise ValueError(f"targets[{number}] has range_m, so it is an echo: add a [waveform] section")
            if abs(target.radial_velocity_m_s) >= self.array.speed_m_s / 2:
                raise ValueError(f"targets[{number}].radial_velocity_m_s: keep it below half of array.speed_m_s")
        return self

    def build_dwell(self) -> "Dwell | None":
        return dwell_of(self.dwell, self.waveform, self.array)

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
