"""pydantic's errors as one line with the key, the value and the remedy."""

import difflib
import json
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from chirptrack.config.section import nested_types

_MAX_SHOWN_CHARACTERS = 60
_REMEDIES = {
    "int_parsing": "give a whole number",
    "int_type": "give a whole number",
    "int_from_float": "give a whole number",
    "float_parsing": "give a number, with a decimal point and no unit",
    "float_type": "give a number",
    "finite_number": "give a finite number",
    "bool_parsing": "give true or false",
    "bool_type": "give true or false",
    "string_type": "give text in double quotes",
    "path_type": "give a path in double quotes",
    "list_type": "give a list in square brackets",
    "tuple_type": "give a list in square brackets",
    "model_type": "give a table, under its own [heading]",
}


def shown(value: Any) -> str:
    """A value as the user wrote it, cut to fit in a line."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= _MAX_SHOWN_CHARACTERS else text[: _MAX_SHOWN_CHARACTERS - 3] + "..."


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that was most likely meant."""
    known, word = list(known), word.strip().lower()
    alike = difflib.get_close_matches(word, known, n=1, cutoff=0.7)
    return next(iter(alike or [name for name in known if name.startswith(f"{word}_")]), None)


def describe(error: ValidationError, model: type[BaseModel]) -> tuple[tuple[str, ...], str]:
    """The keys that lead to the first mistake, and its description."""
    # A misspelt key also shows as a missing one, and the misspelling is the better clue.
    mistakes = sorted(error.errors(), key=lambda mistake: mistake["type"] != "extra_forbidden")
    first = mistakes[0]
    keys, owner = _follow(first, model)
    name = "".join(f"[{key}]" if isinstance(key, int) else f".{key[:_MAX_SHOWN_CHARACTERS]}" for key in keys)[1:]
    if first["type"] == "extra_forbidden":
        text = _unknown_key(name, str(keys[-1]), first["input"], owner, model)
    elif first["type"] == "missing":
        text = f"{name} is missing; add it"
    else:
        # Each branch of a union complains separately about the same value.
        remedy = " or ".join(dict.fromkeys(_remedy(each) for each in mistakes if _follow(each, model)[0] == keys))
        if first["type"] == "value_error" and isinstance(first["input"], dict | BaseModel):
            # A check of a whole table usually opens with the key at fault.
            key = next((key for key in owner.model_fields if remedy.startswith((f"{key} =", f"{key}:"))), None)
            keys += [key] if key else []
            text = remedy if not name else f"{name}.{remedy}" if key else f"[{name}] {remedy}"
        elif keys and remedy.startswith((f"{keys[-1]} =", f"{keys[-1]}:")):
            text = name + remedy.removeprefix(str(keys[-1]))
        else:
            text = f"{name} = {shown(first['input'])}: {remedy}"
    return tuple(map(str, keys)), text


def tables_in(annotation: Any) -> list[type[BaseModel]]:
    return [kind for kind in nested_types(annotation) if isinstance(kind, type) and issubclass(kind, BaseModel)]


def _follow(mistake: ErrorDetails, model: type[BaseModel]) -> tuple[list[str | int], type[BaseModel]]:
    """A mistake's place without pydantic's names for union branches, and the innermost table on the way."""
    keys: list[str | int] = []
    tables, owner = [model], model
    for key in mistake["loc"]:
        if isinstance(key, int):
            keys.append(key)
        elif table := next((table for table in tables if key in table.model_fields), None):
            keys.append(key)
            tables = tables_in(table.model_fields[key].annotation)
            owner = tables[0] if tables else table
    if mistake["type"] == "extra_forbidden":
        keys.append(mistake["loc"][-1])
    return keys, owner


def _unknown_key(name: str, key: str, value: Any, owner: type[BaseModel], model: type[BaseModel]) -> str:
    subject = f"unknown section [{name}]" if isinstance(value, dict) else f"unknown key {name} = {shown(value)}"
    for section, field in model.model_fields.items():
        if any(key in table.model_fields for table in tables_in(field.annotation)):
            return f"{subject}: move it under [{section}]"
    return f"{subject}: {_suggestion(key, list(owner.model_fields))}"


def _suggestion(word: str, known: Sequence[str]) -> str:
    meant = closest(word, known)
    return f"did you mean {meant}?" if meant else f"use one of {', '.join(known)}"


def _remedy(mistake: ErrorDetails) -> str:
    if mistake["type"] == "literal_error":
        choices = mistake["ctx"]["expected"].replace("'", '"')
        meant = closest(str(mistake["input"]), choices.split('"')[1::2])
        return f"use {choices}" + (f' (did you mean "{meant}"?)' if meant else "")
    message = mistake["msg"].removeprefix("Value error, ").replace(" after validation", "")
    message = message.replace("Input should be", "make it").replace("Tuple should", "the list should")
    return _REMEDIES.get(mistake["type"], message)
