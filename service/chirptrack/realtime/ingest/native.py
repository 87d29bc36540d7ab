"""Our own frames: the topic, a JSON header and the samples."""

import json
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from chirptrack.config.frontend import MAX_CHANNELS, DatatypeName, Frequency, InputSettings, SampleRate
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.datatypes import Buffer
from chirptrack.realtime.ingest.frame import Frame, FrameError
from chirptrack.realtime.ingest.sniffing import NATIVE_TOPIC, framing_error
from chirptrack.realtime.ingest.tuning import TuningChoice

MAX_HEADER_BYTES = 1 << 16


class _Header(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    version: Annotated[int, Field(ge=1, le=1)]
    sample_index: Annotated[int, Field(ge=0, lt=1 << 64)]
    channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)]
    datatype: DatatypeName | None = None
    layout: Literal["interleaved", "planar"] = "interleaved"
    sample_rate_hz: SampleRate | None = None
    carrier_hz: Frequency | None = None
    time_ns: Annotated[int, Field(ge=-(1 << 63), lt=1 << 63)] | None = None


class NativeDecoder:
    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._tuning = TuningChoice(settings)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._tuning.warnings

    def decode(self, parts: Sequence[Buffer], arrival_s: float) -> list[Frame]:
        if len(parts) != 3 or parts[0] != NATIVE_TOPIC:
            raise framing_error(parts, "native", 'a native message has three parts: "frames", a header and the samples')
        header = _parse_header(parts[1])
        datatype = header.datatype or self._settings.datatype
        snapshot_bytes = header.channels * datatypes.DTYPES[datatype].itemsize
        if len(parts[2]) % snapshot_bytes:
            raise FrameError(
                "length",
                f"{len(parts[2])} bytes are not whole snapshots of {header.channels} {datatype} channels: "
                "check the header's channels and datatype",
            )
        samples = datatypes.view(parts[2], datatype, header.channels, header.layout)
        sample_rate_hz, carrier_hz = self._tuning.choose(header.sample_rate_hz, header.carrier_hz)
        return [Frame(samples, header.sample_index, sample_rate_hz, carrier_hz, header.time_ns, arrival_s)]


def _parse_header(data: Buffer) -> _Header:
    if len(data) > MAX_HEADER_BYTES:
        raise FrameError("header", f"the header has {len(data)} bytes: keep it within {MAX_HEADER_BYTES}")
    try:
        return _Header.model_validate_json(bytes(data))
    except ValidationError as error:
        mistake = error.errors()[0]
    if not mistake["loc"]:
        raise FrameError("header", "the header is not a JSON object: send the topic, the header, then the samples")
    key = mistake["loc"][0]
    if mistake["type"] == "missing":
        raise FrameError("header", f"the header has no {key}: add it")
    remedies = {"version": "send version 1", "datatype": 'use a SigMF name such as "cf32_le"'}
    remedy = remedies.get(str(key), mistake["msg"].replace("Input should be", "make it"))
    raise FrameError("header", f"header {key} = {json.dumps(mistake['input'])[:40]}: {remedy}")
