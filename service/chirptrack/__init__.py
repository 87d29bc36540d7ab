"""Direction and polynomial-phase estimation for sensor arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chirptrack.errors import InputError
    from chirptrack.maths.estimation.estimator import Estimator
    from chirptrack.maths.estimation.result import Estimate, Interferer, Source
    from chirptrack.maths.model.array import Array
    from chirptrack.maths.model.bound import cramer_rao_bound

__version__ = "0.1.0"
__all__ = ["Array", "Estimate", "Estimator", "InputError", "Interferer", "Source", "cramer_rao_bound"]

# Loaded on first use: a command must set its thread limits before NumPy loads, and most never need Numba.
_HOMES = {
    "Array": "maths.model.array",
    "Estimate": "maths.estimation.result",
    "Estimator": "maths.estimation.estimator",
    "InputError": "errors",
    "Interferer": "maths.estimation.result",
    "Source": "maths.estimation.result",
    "cramer_rao_bound": "maths.model.bound",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'chirptrack' has no attribute {name!r}")
    return getattr(import_module(f"chirptrack.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
