"""Reading TOML and JSON files as people save them."""

import codecs
import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from chirptrack.config.mistakes import describe, shown
from chirptrack.config.section import document_folder
from chirptrack.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

MAX_FILE_BYTES = 1 << 20
MAX_NESTING = 16
# Each can cost a kilobyte as a mistake. The largest calibration has about 6,300.
MAX_VALUES = 1 << 16
_MAX_DIGITS = 300

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in pasted text, and what a parser's own message would not reveal.
_SYNTAX_HINTS = (
    (r"^```", "remove the Markdown fence"),
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'replace the curly quotes with straight ones (")'),
    (r"[\u2212\u2013\u2014]", "replace the typographic dash with a plain minus (-)"),
    (r"[\u00a0\u202f\u2009\u200b\ufeff]", "replace the invisible or non-breaking space with a plain one"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*-?[\d.]+\s*[A-DF-Za-df-z]", "write the number alone, in the unit that the key names"),
    (r"=\s*(?i:true|false)\b", "write true and false in lower case"),
    (r'"[^"]*\\', "write paths with / or in single quotes"),
    (r"=\s*[A-Za-z]", "put text in double quotes"),
)


def read_document(path: str | Path, model: type[Model]) -> Model:
    """A TOML or JSON file, checked against a model. Every mistake raises a one-line InputError."""
    table = read_table(path)
    with reporting_mistakes(path, model):
        return model.model_validate(table)


def read_table(path: str | Path) -> dict[str, Any]:
    """A file's contents, unchecked: JSON if it opens with a brace, else TOML."""
    text = read_text(path)
    parse: Callable[[str], dict[str, Any]] = _parse_json if text.lstrip().startswith("{") else _parse_toml
    try:
        table = parse(text if parse is _parse_json else text + "\n")  # or a mistake on the last line has no number
        _check_sizes(table)
    except RecursionError:
        raise InputError(f"{path}: lists or tables nest more than {MAX_NESTING} deep; flatten them") from None
    except ValueError as error:
        raise InputError(f"{path}: {_syntax_mistake(text, error)}") from None
    return table


def read_text(path: str | Path) -> str:
    """UTF-8, UTF-16 or UTF-32 text, with any line ending turned into a newline."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than {MAX_FILE_BYTES >> 20} MiB; check that it is the right file")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is damaged {encoding.upper()}; save it again as UTF-8") from None
        text = _without_legacy_comments(path, data, error)
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))


@contextmanager
def reporting_mistakes(
    path: str | Path, model: type[BaseModel], origins: Mapping[tuple[str, ...], str] | None = None
) -> Iterator[None]:
    """Validate within this to resolve paths against the file's folder and to get one-line errors.

    `origins` names the source of the keys that did not come from the file.
    """
    token = document_folder.set(Path(path).parent)
    try:
        yield
    except ValidationError as error:
        keys, text = describe(error, model)
        raise InputError(f"{(origins or {}).get(keys[:2], path)}: {text}") from None
    finally:
        document_folder.reset(token)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of its first character, which is ASCII in both formats.
    if len(data) > 1 and data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _without_legacy_comments(path: str | Path, data: bytes, error: UnicodeDecodeError) -> str:
    """A code page does not matter in a comment, and cannot be guessed anywhere else."""
    readings = [data.decode("utf-8", errors) for errors in ("ignore", "replace")]
    try:
        if _parse_toml(readings[0]) == _parse_toml(readings[1]):
            return readings[0]
    except (ValueError, RecursionError):
        pass
    line = data.count(b"\n", 0, error.start) + 1
    raise InputError(f"{path}: line {line} is not UTF-8 (byte 0x{data[error.start]:02x}); save the file as UTF-8")


def _parse_toml(text: str) -> dict[str, Any]:
    from chirptrack_clients.toml import parse_toml  # workers read no file, and need none of that package

    return parse_toml(text)


def _parse_json(text: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise ValueError(f"the key {shown(key)} appears twice; keep one")
            table[key] = value
        return table

    return json.loads(text, object_pairs_hook=without_repeats)


def _check_sizes(table: dict[str, Any]) -> None:
    level: list[Any] = [table]
    count = 0
    for _ in range(MAX_NESTING):
        parents = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = list(itertools.chain.from_iterable(parents))
        if (count := count + len(level)) > MAX_VALUES:
            raise ValueError(f"it holds over {MAX_VALUES:,} values; check that it is the right file")
        if any(isinstance(each, int) and abs(each) >= 10**_MAX_DIGITS for each in level):
            raise ValueError(f"a number has over {_MAX_DIGITS} digits; correct it")
    if any(isinstance(each, dict | list) for each in level):
        raise RecursionError


def _syntax_mistake(text: str, error: ValueError) -> str:
    place = re.search(r"(?:\(at|:) line (\d+),? column \d+.*", str(error))
    if place is None:
        return str(error)[:200]
    line = text.split("\n")[int(place[1]) - 1].strip()
    cause = str(error)[: place.start()].strip()
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        remedy = "this is given twice; keep one"
    else:
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line.split(" #")[0][:200]))
        remedy = next(hints, cause[:1].lower() + cause[1:200])
    return f"line {place[1]} ({line[:60]}): {remedy}"
