"""Moving targets, as an array would hear them (docs/simulation.md)."""

from chirptrack.simulation.scene import BUILT_IN_SCENES, Scene, load_scene
from chirptrack.simulation.simulator import Simulator, Truth
from chirptrack.simulation.target import Target

__all__ = ["BUILT_IN_SCENES", "Scene", "Simulator", "Target", "Truth", "load_scene"]
