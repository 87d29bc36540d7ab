"""Beams towards every place of a grid, in place of the paper's DFT beams (equation 17)."""

import math

import numpy as np

from chirptrack.errors import InputError
from chirptrack.maths.estimation.arrays import Floats, Singles
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.kernels import beams as kernels
from chirptrack.maths.estimation.transforms import Transform
from chirptrack.maths.model.grid import Grid, search_grid

MAX_BEAMS = 1024
MAX_BEAM_SAMPLES = 512 * 16_384

# Lobes this close in amplitude to the best may be the true one, given the beams' spacing and the noise.
_RIVAL_SHARE = 0.85
# Beams this far apart hear independent noise, as those of a line's DFT do.
_INDEPENDENT_RAD = math.pi / math.sqrt(3)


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
        self.share_in_view = float(np.mean([model.is_in_view(place) for place in self.places]))
        frequencies = np.abs(model.carrier + model.band * np.linspace(-0.5, 0.5, 33))
        self.aperture_rad = float(grid.steps * step_rad * frequencies.mean() / frequencies.max())
        """The RMS phase that the beams span, on average over the band: a measure of the independent looks."""

        self._delays = model.manifold.delays_s(self.places)
        self._forward = Transform((model.channels, model.snapshots))
        self._inverse = Transform((self.count, model.snapshots), inverse=True)
        self.beams: Singles = self._inverse.result_pairs
        """(beams, 2 * snapshots), interleaved, from the last call of `form`."""

    def form(self, data: Floats, level: float) -> None:
        """Fill `beams` from planar data, scaled so that noise of this level has unit power in each."""
        model = self._model
        kernels.interleave(data, 1 / math.sqrt(level * model.channels) / model.snapshots, self._forward.source_pairs)
        self._forward.run()
        kernels.steer(self._forward.result, self._delays, model.carrier, self._inverse.source)
        self._inverse.run()

    def scan(self, waveform: Floats, remove: bool = False) -> Floats:
        """The waveform's amplitude in each beam: the polynomial-phase beamformer of equation 13."""
        return kernels.scan(self.beams, waveform, self._model.powers, remove)

    def lobes(self, waveform: Floats, amplitudes: Floats) -> tuple[Floats, Floats]:
        """The parameters (lobes, 10) and heights of the peaks of a scan that may be the true one."""
        return kernels.lobes(amplitudes, self.places, self.neighbours, waveform, _RIVAL_SHARE)


class SensorBeams(Beamformer):
    """Each sensor by itself as a beam, for an array that no grid can cover. They point nowhere, so nothing is aimed."""

    def __init__(self, model: BlockModel) -> None:
        self._model, self.count, self.neighbours = model, model.channels, np.arange(model.channels)[:, None]
        self.share_in_view, self.aperture_rad = 1.0, _INDEPENDENT_RAD * model.channels
        self.beams = np.empty((model.channels, 2 * model.snapshots), np.float32)

    def form(self, data: Floats, level: float) -> None:
        kernels.interleave(data, 1 / math.sqrt(level), self.beams)
