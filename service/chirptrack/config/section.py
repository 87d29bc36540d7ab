"""The base of every table in a file that users write."""

import re
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, field_validator

document_folder: ContextVar[Path] = ContextVar("document_folder")
"""The folder of the file being read."""

# Nothing real is beyond these in SI units, and a product of ten such numbers is still a float.
_SMALLEST, _LARGEST = 1e-30, 1e30


def _beside_document(path: Path) -> Path:
    if re.search(r"[\0\ud800-\udc7f]", str(path)):
        raise ValueError("no file's name can hold such a character: remove it")
    try:
        return (document_folder.get(Path()) / path.expanduser()).absolute()
    except RuntimeError:
        raise ValueError("the ~ names no user with a home folder: write the path in full") from None


DocumentPath = Annotated[Path, AfterValidator(_beside_document)]
"""A path that, when relative, starts at the folder of the file that names it."""


def nested_types(annotation: Any) -> Iterator[Any]:
    """An annotation and all that it is built from."""
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from nested_types(argument)


def _holds_boolean(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list) and any(map(_holds_boolean, value)))


def _largest(value: Any) -> float:
    if isinstance(value, tuple):
        return max(map(_largest, value), default=0.0)
    return abs(value) if isinstance(value, float) else 0.0


class Section(BaseModel):
    """Frozen; refuses unknown keys and numbers too large or small to work with; takes choices in any letter case."""

    keys_of_any_size: ClassVar[tuple[str, ...]] = ("timeout_s", "silence_s", "stop_s", "false_alarm_rate")
    """Mere limits, for which an extreme number is a way to say that there is none."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str) and not _holds_boolean(value):
            return value
        types = list(nested_types(cls.model_fields[info.field_name or ""].annotation))
        if isinstance(value, str):
            choices = (choice for kind in types if get_origin(kind) is Literal for choice in get_args(kind))
            return next((choice for choice in choices if str(choice).lower() == value.strip().lower()), value)
        # pydantic would take true for 1.
        if bool not in types and (int in types or float in types):
            raise ValueError("give a number, not true or false")
        return value

    @field_validator("*")
    @classmethod
    def _of_a_real_size(cls, value: Any, info: ValidationInfo) -> Any:
        if info.field_name not in cls.keys_of_any_size:
            if _largest(value) > _LARGEST:
                raise ValueError(f"numbers beyond {_LARGEST:g} cannot be worked with: check the exponent")
            # In a list, a tiny number is a rounded zero.
            if isinstance(value, float) and 0 < abs(value) < _SMALLEST:
                raise ValueError(f"numbers nearer 0 than {_SMALLEST:g} cannot be worked with: check the exponent")
        return value
