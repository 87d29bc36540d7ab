"""A shipped configuration for each mode, and a scene that suits it."""

import functools
import tomllib
from typing import NamedTuple

import numpy as np

from chirptrack.simulation import Simulator, load_scene
from tests.support.outside import ROOT


class Example(NamedTuple):
    config_name: str
    scene: str
    stride: int
    """Input snapshots from one block to the next."""
    blocks: int = 6
    overlap: int = 0
    """Input snapshots that a block shares with the next."""

    def config(self, **sections):
        table = tomllib.loads((ROOT / f"config/{self.config_name}.toml").read_text())
        return table | {name: table.get(name, {}) | keys for name, keys in sections.items()}

    @functools.cache  # noqa: B019
    def samples(self):
        return np.ascontiguousarray(
            Simulator(load_scene(self.scene)).read(self.blocks * self.stride + self.overlap), np.complex64
        )


EXAMPLES = {
    "survey": Example("band", "band", 98304, blocks=4, overlap=32768),
    "chirps": Example("sonar", "paper", 128),
    "ramps": Example("triangle", "radar", 320),
    "dwells": Example("ti", "traffic", 16384),
}
