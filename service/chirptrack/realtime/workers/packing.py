"""An estimate as bytes, on its way from a worker. MessagePack takes half the time that pickle does."""

import msgspec

from chirptrack.maths.estimation.result import Estimate
from chirptrack.maths.radar.result import DwellEstimate

# The hook is for NumPy's numbers.
pack = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode

_of_block, _of_dwell = msgspec.msgpack.Decoder(Estimate), msgspec.msgpack.Decoder(DwellEstimate)


def unpack(packed: bytes, is_dwell: bool = False) -> Estimate:
    return (_of_dwell if is_dwell else _of_block).decode(packed)
