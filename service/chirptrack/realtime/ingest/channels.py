"""How many channels the input must have."""

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.realtime.ingest.frame import FrameError


class ChannelPlan:
    """The input channel behind each sensor, checked against what a stream or a file holds."""

    def __init__(self, settings: Settings) -> None:
        self.sensors = settings.array.build().sensors
        self.channel_map = settings.conditioning.channel_map
        self._stated = settings.input.channels
        if self.channel_map is not None and len(self.channel_map) != self.sensors:
            raise InputError(
                f"conditioning.channel_map has {len(self.channel_map)} entries, but the array has {self.sensors} "
                "sensors: give the input channel of each sensor"
            )
        self._needed = self.sensors if self.channel_map is None else max(self.channel_map) + 1
        self.assumed = self._stated or self._needed
        """The count for input that does not state its own."""
        if self.assumed < self._needed:
            raise InputError(f"input.channels = {self._stated}, but the sensors need {self._needed}: make them agree")
        if self.channel_map is None and self.assumed > self.sensors:
            raise InputError(
                f"input.channels = {self._stated}, but the array has {self.sensors} sensors: "
                "say which channels to use in conditioning.channel_map"
            )

    def check(self, channels: int) -> None:
        if channels == self.assumed or (self.channel_map and not self._stated and channels > self._needed):
            return
        if self._stated:
            cause = f"input.channels = {self._stated}: make them agree"
        elif self.channel_map:
            cause = f"conditioning.channel_map names channel {self._needed - 1}: channels count from 0"
        else:
            remedy = ", or pick channels with conditioning.channel_map" if channels > self.sensors else ""
            cause = f"the array has {self.sensors} sensors: correct [array]{remedy}"
        raise FrameError("channels", f"the input has {channels} channel{'s' * (channels != 1)}, but {cause}")
