"""Direction and polynomial-phase estimation for sensor arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chirptrack.errors import InputError as InputError
    from chirptrack.maths.detections import Interferer as Interferer
    from chirptrack.maths.estimation.estimator import Estimator as Estimator
    from chirptrack.maths.estimation.result import Estimate as Estimate
    from chirptrack.maths.estimation.result import Source as Source
    from chirptrack.maths.model.array import Array as Array
    from chirptrack.maths.model.bound import cramer_rao_bound as cramer_rao_bound
    from chirptrack.offline.run import process as process
    from chirptrack.offline.stream import Stream as Stream
    from chirptrack.outputs.sink import Report as Report
    from chirptrack.outputs.table import as_table as as_table

__version__ = "0.1.0"

# Loaded on first use: a command must set its thread limits before NumPy loads, and most never need Numba.
_HOMES = {
    "Array": "maths.model.array",
    "Estimate": "maths.estimation.result",
    "Estimator": "maths.estimation.estimator",
    "InputError": "errors",
    "Interferer": "maths.detections",
    "Report": "outputs.sink",
    "Source": "maths.estimation.result",
    "Stream": "offline.stream",
    "as_table": "outputs.table",
    "cramer_rao_bound": "maths.model.bound",
    "process": "offline.run",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'chirptrack' has no attribute {name!r}")
    return getattr(import_module(f"chirptrack.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
