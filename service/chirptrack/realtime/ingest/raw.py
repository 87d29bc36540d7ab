"""Bare samples, numbered as they come."""

from collections.abc import Sequence

from chirptrack.config.frontend import InputSettings
from chirptrack.errors import InputError
from chirptrack.modes.framing import Framing
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.datatypes import Buffer
from chirptrack.realtime.ingest.frame import Frame, FrameError
from chirptrack.realtime.ingest.layouts import Packing
from chirptrack.realtime.ingest.sniffing import framing_error, sniff


class RawDecoder:
    """Nothing in this format shows a lost message."""

    warnings: tuple[str, ...] = ()

    def __init__(self, settings: InputSettings, channels: int, framing: Framing | None = None) -> None:
        if any(settings.skip_bytes):
            raise InputError("input.skip_bytes is for files: send only the subframe that is wanted, and remove it")
        self._settings = settings
        self._packing = packing = Packing.configured(settings, channels, framing)
        self._item_bytes = settings.item_bytes or datatypes.DTYPES[packing.datatype].itemsize
        if packing.layout == "planar" and packing.sweep_samples is None:  # the turns divide each message
            self._item_bytes = packing.snapshot_bytes
        self._sample_index = 0
        self._remainder = b""
        self._after_loss = False

    def decode(self, parts: Sequence[Buffer], arrival_s: float) -> list[Frame]:
        settings = self._settings
        # If this message fails, it may have stood for samples.
        after_loss, self._after_loss = self._after_loss, True
        if sniff(parts) != "raw":
            raise framing_error(parts, "raw", "bare samples come in one part, or in two with a key first")
        data = parts[-1]
        if len(data) % self._item_bytes:
            raise FrameError(
                "length",
                f"{len(data)} bytes are not whole items of {self._item_bytes}: check input.datatype "
                f'("{self._packing.datatype}") and input.item_bytes',
            )
        if self._remainder:
            data = self._remainder + bytes(data)
        whole_bytes = len(data) - len(data) % self._packing.group_bytes
        self._remainder = bytes(data[whole_bytes:])
        self._after_loss = after_loss and not whole_bytes
        if not whole_bytes:
            return []
        samples = self._packing.unpack(memoryview(data)[:whole_bytes])
        frame = Frame(
            samples, self._sample_index, settings.sample_rate_hz, settings.carrier_hz, None, arrival_s, after_loss
        )
        self._sample_index = frame.end_index
        return [frame]
