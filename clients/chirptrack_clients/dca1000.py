"""Bridge from a DCA1000 capture card's UDP packets to the service: ``python -m chirptrack_clients.dca1000``."""

import argparse
import math
from functools import partial
from typing import Any

from chirptrack_clients.bridging import udp
from chirptrack_clients.bridging.command import Outlet, Parser, address, log, serve
from chirptrack_clients.bridging.dca1000_packets import Dca1000Assembler
from chirptrack_clients.bridging.dca1000_ramps import LAYOUTS, RampFormat
from chirptrack_clients.bridging.service_config import ServiceConfig

_DATATYPES = ("ci16_le", "ri16_le")


def main() -> None:
    parser = Parser("dca1000", "Forward the ramps in a DCA1000's data packets to a chirptrack service.")
    add = parser.add_argument
    add("-c", "--config", metavar="FILE", help="the service's, which gives every option but --listen and the keys")
    add("--listen", type=address, default="127.0.0.1:4098", metavar="HOST:PORT", help="for UDP (%(default)s)")
    add = parser.add_argument_group("the ramps, without --config").add_argument
    add("--layout", type=str.lower, choices=LAYOUTS, help="the lane order, as in input.layout")
    add("--datatype", type=str.lower, choices=_DATATYPES, default="ci16_le", help="complex or real (%(default)s)")
    add("--receivers", type=int, default=4, metavar="N", help="that are enabled (%(default)s)")
    add("--samples", type=int, metavar="N", help="of each receiver in a ramp")
    add("--adc-bits", type=int, default=16, metavar="N", help="of the converter (%(default)s)")
    parser.set_defaults(dwell_ramps=None)
    try:
        if (path := parser.parse_args().config) is not None:
            parser.set_defaults(**_options_from(ServiceConfig(path)))
        options = parser.parse_args()
        ramp = _ramp_format(options)
    except ValueError as error:
        parser.error(str(error))
    serve(parser, options, partial(_forward, options.listen, ramp, options.dwell_ramps))


def _options_from(config: ServiceConfig) -> dict[str, Any]:
    if (config.get("input.format", str) or "native").strip().lower() != "native":
        raise ValueError(f"{config.path}: the bridge sends native frames, so remove input.format")
    if not config.get("waveform.gated", bool):
        raise ValueError(f"{config.path}: a radar chip samples only part of each ramp, so add waveform.gated = true")
    if any(config.get("input.skip_bytes", list) or ()):
        raise ValueError(f"{config.path}: the bridge cannot part subframes, so stream one and remove input.skip_bytes")
    samples = config.require("waveform.sweep_s", float) * config.require("input.sample_rate_hz", float)
    slots = len(config.get("dwell.transmit_phases_deg", list) or config.get("dwell.transmitters_m", list) or ()) or 1
    sweeps = config.get("dwell.sweeps", int)
    return config.output_options() | {
        "layout": config.require("input.layout", str).strip(),
        "datatype": (config.get("input.datatype", str) or "ci16_le").strip(),
        "receivers": config.channels(),
        "samples": round(samples) if math.isfinite(samples) else 0,
        "adc_bits": config.get("input.adc_bits", int) or 16,
        "dwell_ramps": sweeps and sweeps * slots,
    }


def _ramp_format(options: argparse.Namespace) -> RampFormat:
    if options.layout is None or options.samples is None:
        raise ValueError("give --config with the file from `chirptrack configure`, or else --layout and --samples")
    if options.datatype not in _DATATYPES:
        raise ValueError(f"the datatype is {options.datatype!r}: the card sends {' or '.join(_DATATYPES)}")
    is_complex = options.datatype == "ci16_le"
    return RampFormat(options.layout, options.receivers, options.samples, is_complex, options.adc_bits)


def _forward(listen: tuple[str, int], ramp: RampFormat, dwell_ramps: int | None, outlet: Outlet) -> None:
    kind = "complex" if ramp.is_complex else "real"
    log.info(
        "expecting ramps of %d %s samples from %d receivers, as %s", ramp.samples, kind, ramp.receivers, ramp.layout
    )
    udp.listen(listen, Dca1000Assembler(ramp, dwell_ramps, outlet.tally, outlet.send), outlet.stopping)


if __name__ == "__main__":
    main()
