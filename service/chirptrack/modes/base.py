"""What a mode is. The defaults suit windows of a stream in which emitters are heard."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from chirptrack.config import Settings
from chirptrack.maths import pictures
from chirptrack.maths.detections import Detections
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import Block, BlockInfo
from chirptrack.modes.calibrator import Calibrator, Place
from chirptrack.modes.framing import Framing
from chirptrack.modes.processor import Processor
from chirptrack.tracking.base import Tracker
from chirptrack_clients import messages

WarmUp = Callable[[], None]

MODE_KEYS = dict.fromkeys(key for key, field in messages.Detections.model_fields.items() if field.default is None)
"""The keys of the detections message that are null unless a mode fills them."""

OBJECT_KEYS = "platform.moving", "tracking.boundary_m", "tracking.zones_m", "tracking.object_size_m"
"""Those that only a mode that tracks objects on the ground can use."""

# Share of the blocks' sample rate, above the carrier, up to which a down-converter passes signals.
_BAND_EDGE = 0.4
# Across a smaller array the phase differs by under 4 degrees, which no real channels are matched to.
_MIN_WAVELENGTHS = 0.01
_LOBES_ADVICE = ". A wide sweep has no such lobes, and [downconvert] can keep to a lower band"
_TONE_SNR_DB = 10.0  # of each of a benchmark's tones, in the blocks


class Views(NamedTuple):
    """What the live page and the plot have to show."""

    has_elevation: bool
    has_bearing: bool = True
    has_frequency: bool = True
    has_range: bool = False
    has_map: bool = False
    """Whether `Mode.picture` is of range and velocity. Without that, it is of frequency and time."""
    has_band: bool = False
    """Whether sources have a start, a length and a bandwidth, and so a box on the picture."""
    has_reference: bool = False
    """Whether the map is of delay and Doppler shift against a reference channel."""


class SitePlan(NamedTuple):
    """What a plan shows beside the tracks, in the platform's axes. Angles run clockwise from its x axis."""

    view_deg: tuple[float, float]
    boresight_deg: float = 0.0
    position_m: Sequence[float] = (0.0, 0.0)
    transmitter_m: Sequence[float] | None = None
    """If it is not at the array."""
    boundary_m: Sequence[Sequence[float]] | None = None
    zones_m: Mapping[str, Sequence[Sequence[float]]] = {}
    is_moving: bool = False


class Mode(ABC):
    """Making one checks the settings, and raises ValueError for those that do not suit it. It loads no kernel."""

    name: ClassVar[str]
    warm_ups: ClassVar[tuple[WarmUp, ...]] = ()
    """Between them they call every kernel that it needs, longest first. They may run side by side."""
    unused_keys: tuple[str, ...] = OBJECT_KEYS
    """Each as section.key, or a whole section."""
    is_radar = False
    """Whether it has a transmitter of its own, so that sources and tracks have the messages' `radar`."""
    needs_bearings = True
    has_coherent_channels = True
    """Whether channels that work have much in common whenever there is a strong signal."""
    poor_fit = 0.9, 0.92
    """Under the first, a lasting `plane_wave_fit` casts doubt on the calibration, until it is over the second.

    The median is about 0.95 with random phase errors of 15 degrees, 0.93 on real recordings, and 0.86 if half of a
    line's channels drift by 90 degrees, which a change of bearing mimics better than any other such drift.
    """
    cut_short_warning = "blocks were cut short at their limit of work, so sources may be missing: narrow the band"
    less_work = "raise window.hop or the decimation"
    """The advice for a service that cannot keep up."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.array, self.framing = settings, settings.array.build(), Framing(settings)
        if self.needs_bearings:
            self.array.require_bearings()
        self.ignores_dc = settings.conditioning.remove_dc is True
        """Whether a receiver's offset is sure not to pass for a source."""
        elevation = settings.estimator.elevation
        self.views = Views(has_elevation=not self.array.is_level if elevation is None else elevation)

    @staticmethod
    @abstractmethod
    def is_asked_for(settings: Settings) -> bool: ...

    @abstractmethod
    def processor(self) -> Processor: ...

    @abstractmethod
    def tracker(self) -> Tracker: ...

    def message_fields(self) -> dict[str, Any]:
        """What it adds to every detections message."""
        return {}

    def settings_warnings(self) -> list[str]:
        given = [
            f"{name}.{key}"
            for name, section in self.settings
            for key in sorted(getattr(section, "model_fields_set", ()))
            if name in self.unused_keys or f"{name}.{key}" in self.unused_keys
        ]
        return [f"{key} does nothing in the mode {self.name}, which these settings ask for: remove it" for key in given]

    def array_problems(self, tuning: tuple[float, float]) -> list[str]:
        """An array that is too small for any bearing, as it seems to be if the speed of sound was left out."""
        extent_m = float(np.linalg.norm(np.ptp(self.array.positions_m, axis=0)))
        wavelengths = extent_m * (abs(tuning[1]) + _BAND_EDGE * tuning[0]) / self.array.speed_m_s
        return [
            f"the array spans only {wavelengths:.2g} wavelengths, too little for a bearing: check array.speed_m_s "
            "(343 in air, 1500 in water; the default is light's) and input.carrier_hz"
        ] * (wavelengths < _MIN_WAVELENGTHS)

    def array_warnings(self, tuning: tuple[float, float] | None) -> list[str]:
        """The problems, or else angles that look alike at the blocks' carrier or at the top of their band."""
        if tuning and (problems := self.array_problems(tuning)):
            return problems
        sample_rate_hz, carrier_hz = tuning or (0.0, 0.0)
        alike = self.array.ambiguities(carrier_hz) or self.array.ambiguities(carrier_hz + _BAND_EDGE * sample_rate_hz)
        return [warning + _LOBES_ADVICE * warning.startswith("grating") for warning in alike]

    def plane_wave_fit(self, info: BlockInfo, detections: Detections) -> float:
        """How well, from 0 to 1, the array's model explains a block that holds sources."""
        return detections.fit_quality

    def picture(self, block: Block) -> pictures.Picture:
        return pictures.spectrogram(block.samples)

    def site_plan(self) -> SitePlan:
        return SitePlan(self.array.field_of_view_deg)

    def stream_facts(self, snapshots: int, input_rate_hz: float, is_real: bool) -> tuple[dict[str, Any], list[str]]:
        """What `inspect` adds about so many snapshots: to its JSON, and to its text. Raises InputError."""
        return {}, []

    def calibrator(self, place: Place | None, seconds: float) -> Calibrator:
        """`place` is None for a reference that reaches every channel at once."""
        return Calibrator(self.settings, place, seconds)

    def benchmark_scene(self, band: Band, sources: int, snapshots: int, given: dict[str, Any]) -> dict[str, Any]:
        """The keys of a scene that loops after so many snapshots, with the targets of a given one if it has any.

        The tones are spread over the band and the field of view, each with a whole number of cycles in the loop.
        """
        if given:
            return {"waveform": given["waveform"], "targets": given["targets"]}
        (low_deg, high_deg), step_hz = self.array.field_of_view_deg, band.input_rate_hz / snapshots
        width_hz = 0.6 * min(band.sample_rate_hz, abs(band.center_hz) or band.sample_rate_hz)
        places = (np.arange(sources) + 0.5) / max(1, sources) - 0.5
        bearings_deg = (low_deg + high_deg) / 2 + 0.6 * (high_deg - low_deg) * places
        tones_hz = band.input_carrier_hz + step_hz * np.rint((band.shift_hz + width_hz * (places + 0.04)) / step_hz)
        snr_db = _TONE_SNR_DB - 10 * np.log10(band.decimation if band.is_complex else band.decimation / 2)
        tones = zip(bearings_deg, tones_hz, strict=True)
        return {"targets": [{"doa_deg": doa_deg, "frequency_hz": hz, "snr_db": snr_db} for doa_deg, hz in tones]}
