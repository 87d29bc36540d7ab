"""The signal model for blocks of one size, in the kernels' units (see kernels/__init__.py)."""

import functools
import math
from typing import NamedTuple

import numpy as np

from chirptrack.errors import InputError
from chirptrack.maths.estimation.arrays import ComplexSingles, Floats
from chirptrack.maths.estimation.components import Component, Components
from chirptrack.maths.estimation.kernels import ridges
from chirptrack.maths.estimation.kernels.geometry import GEOMETRY, WAVEFORM, Packed, delays_of, respond
from chirptrack.maths.estimation.kernels.numerics import TERMS
from chirptrack.maths.model.manifold import BEARING, Manifold, within_view_deg

_NO_SAMPLES = np.empty((2, 0, 0))


class Likeness(NamedTuple):
    """How one source relates to another, each from 0 to 1."""

    ridge: float
    """The share of it that lies in the other's corridor."""
    waveform: float
    wavefront: float
    """Squared correlations."""


class BlockModel:
    """A manifold, a band and a block size: everything that turns parameters into samples."""

    def __init__(
        self, manifold: Manifold, sample_rate_hz: float, carrier_hz: float, order: int, snapshots: int
    ) -> None:
        self.sample_rate_hz, self.carrier_hz, self.order, self.snapshots = sample_rate_hz, carrier_hz, order, snapshots
        self.channels = len(manifold.positions_m)
        self.samples = self.channels * snapshots
        self.unknowns = len(manifold.free) + order + 2
        """Of each source, with its phase and amplitude."""
        self.half_block_s = snapshots / 2 / sample_rate_hz
        self.carrier = 2 * math.pi * carrier_hz * self.half_block_s
        self.band = math.pi * snapshots
        """The sample rate as a frequency. A Fourier bin is pi."""
        self.corridor_bins = 8 if snapshots >= 128 else 4
        """How many Fourier bins to each side of a ridge count as the source's own."""
        self.corridors = 1 + (snapshots - 1).bit_length()
        """How many there are from the whole band to one bin, each half as wide as the last."""

        self.crossing_snapshots = 2 * manifold.radius_m / manifold.speed_m_s * sample_rate_hz
        if self.crossing_snapshots > snapshots / 2:
            raise InputError(
                f"snapshots = {snapshots}: a wave needs {self.crossing_snapshots:.0f} snapshots to cross the array; "
                "use blocks (window.snapshots) at least twice as long as that, or check speed_m_s and the positions"
            )
        self.physical = manifold
        self.manifold = Manifold(
            (manifold.positions_m - manifold.centroid_m) / manifold.radius_m,
            manifold.speed_m_s * self.half_block_s / manifold.radius_m,
            manifold.elevation,
            manifold.near_field,
            manifold.view_deg,
        )
        """About the centroid, with the array's radius as the unit of length."""
        self.origin = -manifold.centroid_m[None] / manifold.radius_m

        self.times = (np.arange(snapshots) - snapshots // 2) / (snapshots / 2)
        self.power_sums = np.cumsum(np.vstack([np.zeros(2 * TERMS - 1), np.vander(self.times, 2 * TERMS - 1, True)]), 0)
        """Row n is the sum of each power of t before snapshot n."""
        self.geometry = self._packed()
        self._steady, self._no_envelopes = np.ones(snapshots), np.empty((0, snapshots))

    def _packed(self) -> Packed:
        packed, manifold = np.zeros(1, GEOMETRY), self.manifold
        packed["channels"], packed["snapshots"], packed["order"] = self.channels, self.snapshots, self.order
        packed["corridors"], packed["corridor_bins"] = self.corridors, self.corridor_bins
        packed["speed"], packed["carrier"], packed["origin"] = manifold.speed_m_s, self.carrier, self.origin
        packed["places"], packed["free"][0, : len(manifold.free)] = len(manifold.free), manifold.free
        packed["limits"], packed["positions"][0, : self.channels] = manifold.limits, manifold.positions_m
        return packed

    @functools.cached_property
    def widened(self) -> "BlockModel":
        """The same for sources at any distance, and at any elevation unless the sensors are on a line."""
        old = self.physical
        manifold = Manifold(old.positions_m, old.speed_m_s, old.elevation or not old.is_line, True, old.view_deg)
        return BlockModel(manifold, self.sample_rate_hz, self.carrier_hz, self.order, self.snapshots)

    def delays(self, place: Floats) -> Floats:
        """(sensors,), as the manifold gives them, but several times sooner."""
        out = np.empty((4, self.channels))
        delays_of(place, self.geometry, out)
        return out[0]

    def response(self, component: Component) -> ComplexSingles:
        """(sensors, snapshots), of unit magnitude."""
        out = np.empty((self.channels, self.snapshots), np.complex64)
        respond(component.parameters, self.geometry, out.view(np.float32))
        return out

    def shaped_response(self, component: Component) -> ComplexSingles:
        """The same with its envelope."""
        response = self.response(component)
        return response if component.envelope is None else response * component.envelope.astype(np.float32)

    def envelope(self, component: Component) -> Floats:
        return self._steady if component.envelope is None else component.envelope

    def envelopes(self, components: Components) -> Floats:
        """As the kernels take them."""
        for component in components:
            if component.envelope is not None:
                return np.array([self.envelope(each) for each in components])
        return self._no_envelopes

    def signal(self, components: Components) -> ComplexSingles:
        """(sensors, snapshots): the sum of these sources."""
        return np.sum([np.complex64(each.amplitude) * self.shaped_response(each) for each in components], 0)

    def likeness(self, one: Component, other: Component) -> Likeness:
        return Likeness(*self.likenesses(one, (other,))[0])

    def likenesses(
        self, one: Component, others: Components, samples: Floats = _NO_SAMPLES, bins: float = 0
    ) -> list[list[float]]:
        """The fields of `Likeness` for each of the others.

        Planar samples show when the first was heard, if not evenly. bins replaces `corridor_bins`.
        """
        corridor = math.pi * (bins or self.corridor_bins)
        theirs, out = np.array([each.parameters for each in others]), np.empty((len(others), 3))
        ridges.likeness(one.parameters, samples, theirs, self.envelopes(others), corridor, self.geometry, out)
        return out.tolist()

    def are_in_view(self, parameters: Floats, slack_deg: float = 0.0) -> list[bool]:
        """For these rows, which each begin with a place."""
        places = self.manifold.in_front(parameters[:, :WAVEFORM]) if self.manifold.elevation else parameters
        view, bearings = self.manifold.view, places[:, BEARING].tolist()
        return [not math.isnan(within_view_deg(math.degrees(bearing), slack_deg, view)) for bearing in bearings]

    def is_in_view(self, place: Floats) -> bool:
        return self.are_in_view(place[None])[0]
