"""The kinds of processing. Each is a folder whose mode.py holds a subclass of `base.Mode`, under the name MODE.

The rest of the product knows a mode only by the interfaces in this folder's modules. A worker imports this package, and
has no use for the settings or for the other modes, so nothing is loaded until it is asked for.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from chirptrack.config import Settings
    from chirptrack.modes.base import Mode

MODES = "survey", "dwells", "ramps", "chirps"
"""The first that the settings ask for is taken."""


def mode_classes() -> "list[type[Mode]]":
    return [import_module(f"{__name__}.{name}.mode").MODE for name in MODES]


def mode_of(settings: "Settings") -> "Mode":
    """Raises ValueError if the settings do not suit the mode that they ask for."""
    return next(kind for kind in mode_classes() if kind.is_asked_for(settings))(settings)
