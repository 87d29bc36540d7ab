"""What every tracker is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from chirptrack.config.tracking import TrackingSettings
from chirptrack.maths.detections import MOTION, Detections
from chirptrack.maths.model.block import BlockInfo
from chirptrack_clients import messages

TrackFields = dict[str, Any]
"""A track, as in the tracks message. Building the message's own model would cost more than tracking does."""
Quantities = dict[str, float | None]
"""Its `radar`."""

BLANK_TRACK: TrackFields = dict.fromkeys(messages.Track.model_fields)
_BLANK_RADAR: Quantities = dict.fromkeys(messages.Radar.model_fields) | {"velocity_ambiguous": False}
# Short blocks would otherwise end their tracks at every hiccup of the network.
_MIN_TIMEOUT_S = 5.0


class Tracker(ABC):
    """Give it the blocks in order. Its memory is bounded by `max_tracks`."""

    completes_detections = False
    """Whether `update` adds to the detections, so that their message must wait for it."""

    def __init__(self, rules: TrackingSettings) -> None:
        self._rules = rules
        self._described: list[TrackFields] | None = []  # None until someone asks
        self._step_s = 0.0
        """The usual time from one block to the next."""
        self.started = 0
        self.refused = 0
        """Tracks that were not begun because there were `max_tracks` already."""
        self.warnings: list[str] = []
        """What the blocks have shown to be wrong with the settings."""
        self.message_fields: dict[str, Any] = {}
        """What it adds to the latest detections message, if it completes that."""

    @abstractmethod
    def _follow(self, info: BlockInfo, detections: Detections) -> None: ...

    @abstractmethod
    def _describe(self) -> list[TrackFields]: ...

    @abstractmethod
    def _clear(self) -> None:
        """End every track."""

    def prepare(self) -> None:  # noqa: B027
        """Load any kernels now, so that the first block does not wait for them."""

    @property
    def timeout_s(self) -> float:
        """The silence that tracks outlive."""
        return self._rules.timeout_s or max(_MIN_TIMEOUT_S, (self._rules.coast_blocks + 1) * self._step_s)

    def update(self, info: BlockInfo, detections: Detections) -> None:
        self._described = None
        self._follow(info, detections)

    def tracks(self) -> list[TrackFields]:
        """After the latest block, and any silence since."""
        if self._described is None:
            self._described = self._describe()
        return self._described

    def age(self, silence_s: float) -> bool:
        """Whether this long without a block changes any track: they coast at half the timeout, and then end."""
        before = self.tracks()
        if silence_s >= self.timeout_s:
            self._clear()
            self._described = []
        elif silence_s >= self.timeout_s / 2:
            self._described = list(map(_unheard, before))
        return self._described != before


def radar_fields(values: Sequence[float] = (), stds: Sequence[float] = ()) -> Quantities:
    """The range and as many of its derivatives as are given; the rest are None."""
    quantities = _BLANK_RADAR.copy()
    for (name, std_name), value, std in zip(MOTION, values, stds, strict=False):
        quantities[name], quantities[std_name] = value, std
    return quantities


def path_fields(values: Sequence[float], stds: Sequence[float], speed_m_s: float, wavelength_m: float) -> Quantities:
    """The delay and the Doppler shift, from half the path's excess and the rate of that."""
    delays_s = {"delay_s": 2 * values[0] / speed_m_s, "delay_std_s": 2 * stds[0] / speed_m_s}
    return {**delays_s, "doppler_hz": -2 * values[1] / wavelength_m, "doppler_std_hz": 2 * stds[1] / wavelength_m}


def _unheard(track: TrackFields) -> TrackFields:
    state = "coasting" if track["state"] == "confirmed" else track["state"]
    return track | {"state": state, "source": None, "sources": track["sources"] and []}
