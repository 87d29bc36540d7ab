"""How many channels the input must have."""

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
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
        self.block_channels = mode_of(settings).framing.block_channels
        """The input channel of each row of a block: the sensors', and then any reference's."""
        self._needed = max(self.block_channels) + 1
        self._held = f"{self.sensors} sensors" + " beside the reference" * (len(self.block_channels) > self.sensors)
        self.assumed = self._stated or self._needed
        """The count for input that does not state its own."""
        if self.assumed < self._needed:
            raise InputError(f"input.channels = {self._stated}, but the sensors need {self._needed}: make them agree")
        if self.channel_map is None and self.assumed > self._needed:
            raise InputError(
                f"input.channels = {self._stated}, but the array has {self._held}: "
                "say which channels to use in conditioning.channel_map"
            )

    def check(self, channels: int) -> None:
        if channels == self.assumed or (self.channel_map and not self._stated and channels > self._needed):
            return
        if self._stated:
            cause = f"input.channels = {self._stated}: make them agree"
        elif self.channel_map and self._needed - 1 in self.channel_map:
            cause = f"conditioning.channel_map names channel {self._needed - 1}: channels count from 0"
        elif self.channel_map or self._needed > len(self.block_channels):
            cause = f"waveform.reference_channel = {self._needed - 1}: channels count from 0"
        else:
            remedy = ", or pick channels with conditioning.channel_map" if channels > self._needed else ""
            cause = f"the array has {self._held}: correct [array]{remedy}"
        raise FrameError("channels", f"the input has {channels} channel{'s' * (channels != 1)}, but {cause}")
