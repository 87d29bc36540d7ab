"""Beams towards every place of a grid, in place of the paper's DFT beams (equation 17)."""

import math

import numpy as np

from chirptrack.errors import InputError
from chirptrack.jit.lanes import padded_zeros
from chirptrack.maths.estimation.arrays import ComplexSingles, Floats, joined, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Component, Components
from chirptrack.maths.estimation.kernels import beams as kernels
from chirptrack.maths.estimation.kernels.fourier import plan_for
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS
from chirptrack.maths.model.grid import Grid, search_grid

MAX_BEAMS = 1024
MAX_BEAM_SAMPLES = 512 * 16_384

# A lobe in the field of view is preferred by this share of its height.
_VIEW_HEIGHT = 0.1
MAX_LOBES = 4
# Beams this far apart hear independent noise, as those of a line's DFT do.
_INDEPENDENT_RAD = math.pi / math.sqrt(3)
# A manifold of several coordinates skips the first of these.
_FINE_STEPS_RAD = (0.3, 0.6, 1.2)


def beam_grid(model: BlockModel, step_rad: float, may_narrow: bool = True) -> Grid | None:
    """Places step_rad apart at the band's top; None if they would be too many.

    They cover all that the array can tell apart, so that a source outside the field of view is found where it is and
    not in a sidelobe. Only an aperture too large for that keeps to the field of view.
    """
    top, limit = (
        (abs(model.carrier) + model.band / 2) / (2 * math.pi),
        min(MAX_BEAMS, MAX_BEAM_SAMPLES // model.snapshots),
    )
    grid = search_grid(model.manifold, top, step_rad, limit)
    return search_grid(model.manifold, top, step_rad, limit, view_only=True) if grid is None and may_narrow else grid


def finest_grid(model: BlockModel) -> Grid:
    """The finest that is not too large, of an array that has beams."""
    steps_rad = _FINE_STEPS_RAD[len(model.manifold.free) > 1 :]
    return next(grid for step_rad in steps_rad if (grid := beam_grid(model, step_rad)) is not None)


class Beamformer:
    """Delay-and-sum beams at the centroid, exact at every frequency of the band."""

    def __init__(self, model: BlockModel, step_rad: float) -> None:
        if (grid := beam_grid(model, step_rad)) is None:
            raise InputError(
                f"the array is so many wavelengths wide that it needs more than {MAX_BEAMS} beams, or half as many in "
                "the longest blocks, and only a wideband sweep could be timed instead: narrow field_of_view_deg, or "
                "check order, speed_m_s, carrier_hz and the positions"
            )
        self._model, self.places, self.neighbours, self.count = model, grid.places, grid.neighbours, len(grid.places)
        in_view = np.array(model.are_in_view(self.places))
        self.share_in_view, self.favour = float(in_view.mean()), 1 + _VIEW_HEIGHT * in_view
        frequencies = np.abs(model.carrier + model.band * np.linspace(-0.5, 0.5, 33))
        self.aperture_rad = float(grid.steps * step_rad * frequencies.mean() / frequencies.max())
        """The RMS phase that the beams span, on average over the band: a measure of the independent looks."""

        self._plan, self._rows = plan_for(model.snapshots)
        delays, self._steering = model.manifold.delays_s(self.places).T, padded_zeros(2, 2, model.channels, self.count)
        for row, frequency in enumerate((model.carrier - model.band / 2, model.band / len(self._plan))):
            self._steering[row, ..., : self.count] = planar(np.exp(1j * frequency * delays))
        self.beams = padded_zeros(2, model.snapshots, self.count)
        """From the last call of `form`, as the kernels take them."""
        self.amplitudes = np.empty(self.count)
        """In each beam, from the last call of `scan`."""

    def form(self, data: Floats, level: float) -> None:
        """Fill `beams` from planar data, scaled so that noise of this level has unit power in each."""
        gain = 1 / math.sqrt(level * self._model.channels) / len(self._plan)
        kernels.form(data, gain, self._steering, self._plan, self._rows, self.beams)

    def samples(self) -> ComplexSingles:
        """The same as (beams, snapshots)."""
        return joined(self.beams[..., : self.count]).T

    def scan(self, waveform: Floats, remove: bool = False) -> Components:
        """Fill `amplitudes` with a waveform's: the polynomial-phase beamformer of equation 13. It may be taken out.

        Returns a source at each of the few peaks that may be the true one, likeliest first.
        """
        out = np.empty((MAX_LOBES, PARAMETERS))
        found = kernels.aim(
            self.beams, self.places, self.neighbours, self.favour, waveform, remove, self.amplitudes, out
        )
        return (Component(out[0]),) if found == 1 else tuple(map(Component, out[:found]))


class SensorBeams(Beamformer):
    """Each sensor by itself as a beam, for an array that no grid can cover. They point nowhere, so nothing is aimed."""

    def __init__(self, model: BlockModel) -> None:
        self._model, self.count, self.neighbours = model, model.channels, np.arange(model.channels)[:, None]
        self.share_in_view, self.aperture_rad = 1.0, _INDEPENDENT_RAD * model.channels
        self.places, self.favour = np.zeros((self.count, 3)), np.ones(self.count)
        self.beams, self.amplitudes = padded_zeros(2, model.snapshots, self.count), np.empty(self.count)

    def form(self, data: Floats, level: float) -> None:
        self.beams[..., : self.count] = data.transpose(0, 2, 1) / math.sqrt(level)
