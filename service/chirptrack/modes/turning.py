"""Tracks that hold while the array turns, for any mode that tracks bearings."""

from dataclasses import replace

import msgspec

from chirptrack.maths.detections import Detections
from chirptrack.maths.earth import wrapped_deg
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes import mode_of
from chirptrack.modes.base import Mode
from chirptrack.tracking.base import Tracker, TrackFields


class TurningTracker(Tracker):
    """The mode's own tracker follows the detections in axes that keep still, and its tracks are turned back."""

    def __init__(self, mode: Mode) -> None:
        settings = mode.settings
        all_round = settings.array.model_copy(update={"field_of_view_deg": (-180.0, 180.0)})
        self._inner = mode_of(settings.model_copy(update={"array": all_round})).tracker()
        super().__init__(settings.tracking)
        self.completes_detections = self._inner.completes_detections
        self._middle_deg = sum(mode.array.field_of_view_deg) / 2
        self._heading_deg: float | None = None
        self._turn_deg = self._turn_std_deg = 0.0

    def face(self, heading_deg: float | None, std_deg: float) -> None:
        """Before each block: the heading, in the sense of the array's own bearings, and its passing error.

        While it is unknown the tracker follows as it can, so what it has turned by meanwhile is not made up for.
        """
        if heading_deg is not None and self._heading_deg is not None:
            self._turn_deg += heading_deg - self._heading_deg
        self._heading_deg, self._turn_std_deg = heading_deg, std_deg

    def prepare(self) -> None:
        self._inner.prepare()

    @property
    def timeout_s(self) -> float:
        return self._inner.timeout_s

    def _clear(self) -> None:
        self._inner._clear()

    def _follow(self, info: BlockInfo, detections: Detections) -> None:
        inner, own, sources = self._inner, detections.sources, detections.sources.copy()
        sources["doa_deg"] = wrapped_deg(sources["doa_deg"] + self._turn_deg)
        sources["covariance"][:, 0, 0] += self._turn_std_deg**2
        sources["doa_std_deg"] = (sources["doa_std_deg"] ** 2 + self._turn_std_deg**2) ** 0.5
        interferers = [
            replace(each, doa_deg=wrapped_deg(each.doa_deg + self._turn_deg)) for each in detections.interferers
        ]
        inner.started, inner.refused = self.started, self.refused
        inner.update(info, msgspec.structs.replace(detections, sources=sources, interferers=tuple(interferers)))
        self.started, self.refused = inner.started, inner.refused
        self.warnings, self.message_fields = inner.warnings, inner.message_fields
        if self.completes_detections:
            added = [name for name in own.dtype.names or () if name not in ("doa_deg", "doa_std_deg", "covariance")]
            own[added] = sources[added]

    def _describe(self) -> list[TrackFields]:
        middle_deg = self._middle_deg
        return [
            track | {"doa_deg": middle_deg + wrapped_deg(track["doa_deg"] - self._turn_deg - middle_deg)}
            for track in self._inner.tracks()
        ]
