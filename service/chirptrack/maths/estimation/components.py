"""The sources of a fit, in the kernels' units (see kernels/__init__.py).

A hard block makes hundreds of these, so they are structs, which are built several times faster than named tuples.
"""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.kernels.geometry import WAVEFORM


class Misfit(Struct, frozen=True):
    """What an imperfect source leaves in its corridor, which is taken out of the block so that the search can go on."""

    samples: Floats
    """Planar (2, sensors, snapshots)."""
    drift_energy: float
    """Of the part that steady channel gains do not explain."""
    as_pair: "Components"
    """Two sources that would explain much of it, if there are such."""


class Component(Struct, frozen=True):
    """One polynomial-phase signal. It is never changed in place."""

    parameters: Floats
    """(10,): `place`, then `waveform`."""
    amplitude: complex = 0j
    energy: float = 0.0
    """What it explains of the whitened block."""
    envelope: Floats | None = None
    """(snapshots,) with unit mean square, if its amplitude changes."""
    misfit: Misfit | None = None

    @classmethod
    def at(cls, place: Floats, waveform: Floats) -> "Component":
        return cls(np.concatenate([place, waveform]))

    @property
    def place(self) -> Floats:
        """(3,): bearing, elevation and curvature, about the sensors' centroid."""
        return self.parameters[:WAVEFORM]

    @property
    def waveform(self) -> Floats:
        """(7,): entry k multiplies t**k."""
        return self.parameters[WAVEFORM:]

    def with_misfit(self, misfit: Misfit | None) -> "Component":
        return replace(self, misfit=misfit)

    def steady(self) -> "Component":
        """The same with a constant amplitude."""
        return replace(self, envelope=None)


Components = tuple[Component, ...]


def are_impaired(components: Components) -> bool:
    """Whether any has an envelope or misfit."""
    return any(each.envelope is not None or each.misfit is not None for each in components)


def without(components: Components, *indices: int) -> Components:
    return tuple(component for index, component in enumerate(components) if index not in indices)


def replacing(components: Components, changes: dict[int, Component]) -> Components:
    return tuple(changes.get(index, component) for index, component in enumerate(components))


def strongest_first(components: Components) -> list[int]:
    energies = [component.energy for component in components]
    return sorted(range(len(energies)), key=energies.__getitem__, reverse=True)
