"""From ZeroMQ messages to frames of samples (docs/input.md)."""

from chirptrack.realtime.ingest.decoder import Decoder, make_decoder
from chirptrack.realtime.ingest.frame import REJECT_REASONS, Frame, FrameError

__all__ = ["REJECT_REASONS", "Decoder", "Frame", "FrameError", "make_decoder"]
