"""Writes the keys in docs/configuration.md from the settings: `python -m tests.docs.reference`.

Python drops the docstring of an attribute, so these are read from the source, at no cost to the product.
"""

import ast
import inspect
import json
import re
from itertools import pairwise

from chirptrack.config import Settings
from chirptrack.config.mistakes import tables_in
from tests.support.outside import ROOT

PAGE = ROOT / "docs" / "configuration.md"
END_OF_INTRODUCTION = "-->\n"
SECTIONS = {name: next(iter(tables_in(field.annotation))) for name, field in Settings.model_fields.items()}

KINDS = {"boolean": "true or false", "array": "list", "object": "table", "string": "text"}
MOST_CHOICES = 8
# A bound this large only guards against overflow, and would mislead as advice.
FAR_BOUND = 1e12


def descriptions(section):
    """The docstring of each key that has one."""
    statements = ast.parse(inspect.getsource(section)).body[0].body
    return {
        key.target.id: below.value.value
        for key, below in pairwise(statements)
        if isinstance(key, ast.AnnAssign) and isinstance(below, ast.Expr)
    }


def as_markdown(docstring):
    return re.sub(r"\(docs/(\S+)\)", r"([details](\1))", " ".join(docstring.split()))


def number(value):
    return f"{value:.10g}"


def values_of(schema):
    """What a key takes, from its JSON Schema."""
    if "anyOf" in schema:
        return ", ".join(values_of(each) for each in schema["anyOf"] if each.get("type") != "null")
    choices = schema.get("enum", [schema["const"]] if "const" in schema else [])
    if 0 < len(choices) <= MOST_CHOICES:
        return ", ".join(f'`"{choice}"`' for choice in choices)
    lowest, highest = schema.get("minimum", schema.get("exclusiveMinimum")), schema.get("maximum", FAR_BOUND)
    if lowest is None:
        return schema.get("format") or KINDS.get(schema["type"], schema["type"])
    if highest < FAR_BOUND:
        return f"{'over ' * ('minimum' not in schema)}{number(lowest)} to {number(highest)}"
    return f"{'from' if 'minimum' in schema else 'over'} {number(lowest)}"


def default_of(field):
    if field.is_required():
        return "required"
    if field.default is None:
        return ""
    return f"`{number(field.default) if isinstance(field.default, float) else json.dumps(field.default)}`"


def table(name, section):
    schemas, meanings = section.model_json_schema()["properties"], descriptions(section)
    rows = [
        f"| `{key}` | {default_of(field)} | {values_of(schemas[key])} | {as_markdown(meanings[key])} |\n"
        for key, field in section.model_fields.items()
    ]
    heading = f"\n## `[{name}]`\n\n{as_markdown(section.__doc__)}\n\n"
    return "".join([heading, "| Key | Default | Takes | Meaning |\n|---|---|---|---|\n", *rows])


def fresh_page():
    introduction = PAGE.read_text().partition(END_OF_INTRODUCTION)[0]
    return "".join([introduction, END_OF_INTRODUCTION, *(table(*each) for each in SECTIONS.items())])


if __name__ == "__main__":
    PAGE.write_text(fresh_page())
