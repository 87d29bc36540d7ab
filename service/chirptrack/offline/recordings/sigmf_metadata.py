"""The parts of SigMF's metadata that we use, with their limits. Other keys are ignored."""

import functools
import json
import operator
import re
import warnings
from contextlib import closing
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, TypeVar

import sigmf
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails, from_json

from chirptrack.config.frontend import MAX_CHANNELS, DatatypeName, Frequency, SampleRate
from chirptrack.config.mistakes import shown
from chirptrack.errors import InputError, Note
from chirptrack.offline.recordings.binary import read_what_is_there
from chirptrack.offline.recordings.folders import Member

MAX_METADATA_BYTES = 64 << 20
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d):([0-5]\d|60)(?:\.(\d+))?(Z|[+-]\d\d:?\d\d)?", re.IGNORECASE)
# Without these, the samples cannot be found. Any other field can be done without.
_ESSENTIAL = {
    *("core:datatype", "core:num_channels", "core:dataset", "core:streams"),
    *("core:sample_start", "core:header_bytes", "core:trailing_bytes"),
}
_HARMLESS = {"core:datetime", "spatial:aperture_rotation"}


def format_time(time_ns: int) -> str:
    seconds, nanoseconds = divmod(time_ns, 1_000_000_000)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09}Z"


def _parse_time(text: Any) -> tuple[int, int]:
    """(time_ns, resolution_ns). The sigmf package's own parser stops at microseconds."""
    if not isinstance(text, str) or not (match := _TIME.fullmatch(text.strip())):
        raise ValueError("give a time such as 2024-05-01T12:00:00.5Z")
    digits = (match[3] or "")[:9]
    # The seconds are added apart, since datetime knows no leap second.
    minute = datetime.fromisoformat(f"{match[1]}{match[4] or 'Z'}".upper())
    seconds = (minute - _EPOCH) // timedelta(seconds=1) + int(match[2])
    return seconds * 1_000_000_000 + int(digits.ljust(9, "0")), 10 ** (9 - len(digits))


def _datatype(name: Any) -> Any:
    """Writers often give bytes a byte order, which SigMF does not, and leave it out where it is the usual one."""
    if not isinstance(name, str):
        return name
    return re.sub(r"(16|32|64)$", r"\1_le", re.sub(r"8_[lb]e$", "8", name.strip().lower()))


def _point(element: Any) -> Any:
    """Early drafts of the spatial extension gave the bare list."""
    return element.get("point") if isinstance(element, dict) else element


def _stream(entry: Any) -> Any:
    """Before version 1.2, a pair in place of an object. Some writers give only the name."""
    entry = [entry] if isinstance(entry, str) else entry
    return dict(zip(("name", "hash"), entry, strict=False)) if isinstance(entry, list) else entry


Count = Annotated[int, Field(ge=0, lt=1 << 64)]
Geometry = list[Annotated[tuple[float, float, float] | None, BeforeValidator(_point)]]


class _Fields(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, frozen=True)


class Global(_Fields):
    datatype: Annotated[DatatypeName, BeforeValidator(_datatype)] = Field(alias="core:datatype")
    sample_rate_hz: SampleRate | None = Field(default=None, alias="core:sample_rate")
    channels: int | None = Field(default=None, ge=1, le=MAX_CHANNELS, alias="core:num_channels")
    first_index: Count = Field(default=0, alias="core:offset")
    dataset: str | None = Field(default=None, alias="core:dataset")
    trailing_bytes: Count = Field(default=0, alias="core:trailing_bytes")
    first_element: int | None = Field(default=None, ge=0, alias="spatial:channel_index")
    geometry: Geometry | None = Field(default=None, alias="spatial:element_geometry")
    speed_m_s: float | None = Field(default=None, gt=0, alias="chirptrack:speed_m_s")


class Capture(_Fields):
    start: Count = Field(default=0, alias="core:sample_start")
    sample_index: Count | None = Field(default=None, alias="core:global_index")
    carrier_hz: Frequency | None = Field(default=None, alias="core:frequency")
    time: Annotated[tuple[int, int], BeforeValidator(_parse_time)] | None = Field(default=None, alias="core:datetime")
    header_bytes: Count = Field(default=0, alias="core:header_bytes")
    geometry: Geometry | None = Field(default=None, alias="spatial:element_geometry")
    phase_offset_deg: float = Field(default=0.0, alias="spatial:phase_offset")
    roll_deg: float = Field(default=0.0, alias="spatial:aperture_rotation")
    calibration: Any = Field(default=None, alias="spatial:calibration")
    after_loss: bool = Field(default=False, alias="chirptrack:after_loss")
    host_time: bool = Field(default=False, alias="chirptrack:host_time")


class Metadata(_Fields):
    info: Global = Field(alias="global")
    captures: list[Capture] = Field(default=[], alias="captures")


class CollectedStream(_Fields):
    name: str
    hash: str | None = None


class CollectionInfo(_Fields):
    streams: list[Annotated[CollectedStream, BeforeValidator(_stream)]] = Field(
        min_length=1, max_length=MAX_CHANNELS, alias="core:streams"
    )
    geometry: Geometry | None = Field(default=None, alias="spatial:element_geometry")


class Collection(_Fields):
    info: CollectionInfo = Field(alias="collection")


Document = TypeVar("Document", Metadata, Collection)


def nonconformity(data: bytes) -> str | None:
    """How a recording's global fields break SigMF's schema, if they do, by the sigmf package's own check."""
    fields = from_json(_text(data))["global"]
    with warnings.catch_warnings(action="ignore"):
        try:
            sigmf.SigMFFile(metadata={"global": fields, "captures": [], "annotations": []}).validate()
        except Exception as error:  # jsonschema's, or whatever an odd value causes in the package
            return str(getattr(error, "message", error))[:100]
    return None


def _text(data: bytes) -> str:
    return data.decode(json.detect_encoding(data), "replace")


def read_bytes(member: Member, name: object) -> bytes:
    if member.size_bytes > MAX_METADATA_BYTES:
        raise InputError(f"{name} is larger than {MAX_METADATA_BYTES >> 20} MiB: remove its annotations, or split it")
    with closing(member.open()) as file:
        return read_what_is_there(file, member.offset_bytes, member.size_bytes)


def parse(data: bytes, name: object, model: type[Document], warnings: list[str]) -> Document:
    """An odd optional field is left out, with a warning."""
    try:
        # pydantic's JSON parser bounds nesting, at 200, but knows no byte-order mark.
        document = from_json(_text(data))
    except ValueError as error:
        raise InputError(f"{name} is not SigMF metadata ({str(error)[:100]}): repair or export it again") from None
    if model is Collection and isinstance(document, dict) and "core:streams" in document:
        document = {"collection": document}  # some writers leave out the outer object
    try:
        return model.model_validate(document)
    except ValidationError as error:
        mistakes = error.errors()
    said = set()
    for mistake in mistakes:
        place = mistake["loc"]
        depth = next((n for n, key in enumerate(place) if ":" in str(key)), None)
        if depth is None or place[depth] in _ESSENTIAL:
            raise InputError(f"{name}{_described(mistake)}")
        functools.reduce(operator.getitem, place[:depth], document).pop(place[depth], None)
        if place[depth] not in said:
            said.add(place[depth])
            warning = f"{name}{_described(mistake)}; {place[depth]} is ignored"
            warnings.append(Note(warning) if place[depth] in _HARMLESS else warning)
    return model.model_validate(document)


def _described(mistake: ErrorDetails) -> str:
    place = "/".join(map(str, mistake["loc"]))
    remedy = mistake["msg"].removeprefix("Value error, ").replace("Input should be", "make it")
    if not place:
        return " is not SigMF metadata: repair or export it again"
    if mistake["type"] == "missing":
        return f" has no {place}: add it"
    if mistake["type"] == "literal_error":
        remedy = 'use a SigMF datatype with its byte order, such as "cf32_le"'
    if mistake["loc"][-1] == "core:frequency":
        remedy = "bearings need the absolute frequency, from input.carrier_hz"
    return f": {place} = {shown(mistake['input'])}: {remedy}"
