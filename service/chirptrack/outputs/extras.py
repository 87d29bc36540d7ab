"""The libraries that only some outputs need."""

import functools
import warnings
from importlib import import_module
from types import ModuleType

from chirptrack.errors import InputError


@functools.cache
def library(module: str, extra: str) -> ModuleType:
    try:
        with warnings.catch_warnings(action="ignore"):  # of its own extras, which we do not use
            return import_module(module)
    except ImportError:
        remedy = f"run `pip install '.[{extra}]'` in chirptrack's folder"
        raise InputError(f"this output needs the library {module.partition('.')[0]}: {remedy}") from None
