"""Choosing the decoder for the configured format."""

from collections.abc import Sequence
from typing import Protocol

from chirptrack.config import Settings
from chirptrack.config.frontend import InputSettings
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.modes.framing import Framing
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.datatypes import Buffer
from chirptrack.realtime.ingest.frame import Frame
from chirptrack.realtime.ingest.gnuradio import GnuRadioDecoder
from chirptrack.realtime.ingest.native import NativeDecoder
from chirptrack.realtime.ingest.raw import RawDecoder


class Decoder(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]:
        """What is odd about the stream at present."""

    def decode(self, parts: Sequence[Buffer], arrival_s: float) -> list[Frame]:
        """The frames in one ZeroMQ message; they refer to its buffers. Raises FrameError, and stays usable."""


def make_decoder(settings: Settings) -> Decoder:
    if settings.input.format == "raw" and settings.input.sample_rate_hz is None:
        raise InputError('input.format = "raw" carries no sample rate: set input.sample_rate_hz')
    if settings.input.format == "gnuradio" and settings.input.layout != "interleaved":
        raise InputError(
            f'input.layout = "{settings.input.layout}" describes bare samples: remove it, or set format = "raw"'
        )
    return decoder_for(settings.input, ChannelPlan(settings).assumed, mode_of(settings).framing)


def decoder_for(source: InputSettings, channels: int, framing: Framing | None = None) -> Decoder:
    if source.format == "native":
        return NativeDecoder(source)
    return GnuRadioDecoder(source, channels) if source.format == "gnuradio" else RawDecoder(source, channels, framing)
