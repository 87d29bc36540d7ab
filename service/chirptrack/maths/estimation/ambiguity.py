"""Grating lobes: other places whose wavefront is a source's own, but for whole cycles between some of the sensors."""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.maths.detections import Table
from chirptrack.maths.estimation.arrays import Flags, Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.model.manifold import BEARING, ELEVATION, direction

# A lobe has at least this share of the main one's power.
_LOBE_POWER = 0.5
# A source is ambiguous if its other lobes together are this likely, beside the one that is reported.
_AMBIGUOUS_ODDS = 1e-3
# The two ends of a half-wavelength line look alike, but each has its lobe beyond the other, where no source can be.
# Sines of the angle from broadside above this one are near an end.
_NEAR_END = 0.95


class Ambiguity(NamedTuple):
    """Where else a source may be."""

    gap_deg: float
    """In bearing, to the nearest other lobe."""
    doa_spread_deg: float
    elevation_spread_deg: float
    """RMS distances to all the lobes, each weighted by its likelihood."""

    def mark(self, source: Table) -> None:
        """Flag one row, and widen its error bars to take in the other lobes."""
        source["doa_ambiguous"], source["lobe_gap_deg"], source["lobe_std_deg"] = 1, self.gap_deg, source["doa_std_deg"]
        source["doa_std_deg"] = np.hypot(source["doa_std_deg"], self.doa_spread_deg)
        source["elevation_std_deg"] = np.hypot(source["elevation_std_deg"], self.elevation_spread_deg)
        source["covariance"][..., 0, 0] = source["doa_std_deg"] ** 2


def ambiguity(model: BlockModel, place: Floats, others: Floats, losses: Floats) -> Ambiguity | None:
    """None if the other lobes (lobes, 3) are unlikely, by these falls in log-likelihood."""
    odds = np.exp(-np.maximum(losses, 0))
    if odds.sum() < _AMBIGUOUS_ODDS:
        return None
    apart_deg = (np.degrees(model.manifold.in_front(others) - model.manifold.in_front(place)) + 180) % 360 - 180
    spreads_deg = np.sqrt(odds @ apart_deg**2 / (1 + odds.sum()))
    return Ambiguity(np.abs(apart_deg[:, BEARING]).min(), spreads_deg[BEARING], spreads_deg[ELEVATION])


def beam_powers(phases_rad: Floats) -> Floats:
    """From 0 to 1, for each row of the phases (places, sensors) by which a wavefront misses a beam's."""
    return np.abs(np.exp(1j * phases_rad).mean(1)) ** 2


def have_slipped(phases_rad: Floats) -> Flags:
    """Whether two sensors are over half a cycle apart, as they are neither in the main lobe nor in a mirror image."""
    return np.ptp(phases_rad, axis=1) > math.pi


def are_lobes(model: BlockModel, place: Floats, others: Floats, frequency: float) -> Flags:
    """Which of the others (places, 3) are grating lobes of this place, in the field of view."""
    phases_rad = frequency * (model.manifold.delays_s(others) - model.delays(place))
    return have_slipped(phases_rad) & (beam_powers(phases_rad) > _LOBE_POWER) & model.are_in_view(others)


def may_have_lobes(model: BlockModel, place: Floats, frequency: float) -> bool:
    """False where the sensors are on a line, and too close together for that."""
    if (line := model.manifold.line) is None:
        return True
    wavelengths = abs(frequency) * line.gap_m / model.manifold.speed_m_s / math.tau
    return wavelengths > 0.5 + 1e-9 and wavelengths * (1 + max(abs(float(direction(place) @ line.axis)), _NEAR_END)) > 1
