"""The base of every table in a file that users write."""

from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, field_validator

document_folder: ContextVar[Path] = ContextVar("document_folder")
"""The folder of the file being read."""


def _beside_document(path: Path) -> Path:
    return (document_folder.get(Path()) / path.expanduser()).absolute()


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


class Section(BaseModel):
    """Frozen; refuses unknown keys and numbers that are not finite; takes choices in any letter case."""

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
