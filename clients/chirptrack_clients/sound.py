"""Bridge from a sound card to the service: ``python -m chirptrack_clients.sound``."""

import sys
import time
from functools import partial
from typing import Any

from chirptrack_clients.bridging.command import Outlet, Parser, Run, serve
from chirptrack_clients.bridging.service_config import ServiceConfig

# The card's buffer is long, since lost sound costs more than a late result does.
_FRAME_S, _BUFFER_S = 0.02, 0.5


def main() -> None:
    parser = Parser("sound", "Forward a sound card's channels to a chirptrack service.")
    parser.add_argument("--config", metavar="FILE", help="the service's, which gives the channels, rate and endpoint")
    parser.add_argument("--device", help="its number, or a part of its name (the system's default input)")
    parser.add_argument("--list", action="store_true", help="print the devices, and stop")
    given = parser.parse_args()
    try:
        import sounddevice
    except ImportError:
        parser.error("sounddevice is missing: run pip install -e '.[sound]' in chirptrack's folder")
    except OSError as error:
        parser.error(f"{error}: install it, as with apt install libportaudio2")
    if given.list:
        print(sounddevice.query_devices() or "no sound device was found")
        return
    if given.config is None:
        parser.error("give --config, the service's configuration file")
    try:
        config = ServiceConfig(given.config)
        channels, rate_hz = config.channels(), config.require("input.sample_rate_hz", float)
        parser.set_defaults(**config.output_options())
    except ValueError as error:
        parser.error(str(error))
    device = int(given.device) if (given.device or "").isdecimal() else given.device
    try:
        stream = sounddevice.InputStream(rate_hz, device=device, channels=channels, dtype="float32", latency=_BUFFER_S)
    except (sounddevice.PortAudioError, ValueError, OverflowError) as error:
        parser.error(f"cannot record {channels} channels at {rate_hz:g} Hz ({error}): choose a --device from --list")
    try:
        serve(parser, parser.parse_args(), partial(forward, stream))
    except sounddevice.PortAudioError as error:
        sys.exit(f"error: the sound card stopped ({error}): check its cable")


def forward(stream: Any, outlet: Outlet) -> None:
    """A card says that it lost sound, but not how much. So the clock is asked, and the index moves on by that."""
    rate_hz, index = float(stream.samplerate), 0
    with stream:
        started_s, started_ns = time.monotonic(), time.time_ns()
        while not outlet.stopping.is_set():
            samples, has_overflowed = stream.read(max(1, round(_FRAME_S * rate_hz)))
            if has_overflowed:
                due = round((time.monotonic() - started_s) * rate_hz) - stream.read_available - len(samples)
                outlet.tally.warn("overflows", "the sound card lost samples: free a processor core")
                index = max(index + 1, due)
            outlet.send(Run(samples.T, index, started_ns + round(1e9 * index / rate_hz), rate_hz, None))
            index += len(samples)


if __name__ == "__main__":
    main()
