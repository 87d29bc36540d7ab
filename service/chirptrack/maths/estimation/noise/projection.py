"""What is taken out of every channel alike: a band of clutter, a DC spike, and the snapshots that hold clicks."""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.maths.estimation.arrays import Complexes, ComplexSingles
from chirptrack.maths.estimation.block_model import BlockModel

# Half the clutter's band may reach this many Fourier bins, and this share of the sample rate.
MAX_CLUTTER_BINS, MAX_CLUTTER_SHARE = 128, 0.25
# Clutter anywhere in its band is brought down by this much on average, for a notch about two bins wider each way.
_CLUTTER_REJECTION = 1e-6


class Projection:
    """Onto what is orthogonal to some waveforms (waveforms, snapshots), over the snapshots that are kept."""

    def __init__(self, waveforms: Complexes, kept: NDArray[np.bool_], is_clutter: bool = False) -> None:
        self.waveforms, self.kept, self.is_clutter = waveforms, kept, is_clutter
        self.blanked_share = 1 - float(kept.mean())
        self.kept_share = 1 - self.blanked_share - len(waveforms) / len(kept)
        basis = np.linalg.qr((waveforms * kept).T)[0] if len(waveforms) else waveforms.T
        self._analysis, self._synthesis = basis.conj().astype(np.complex64), np.ascontiguousarray(basis.T, np.complex64)

    @classmethod
    def of_clutter(cls, model: BlockModel, centre_hz: float, half_width_hz: float) -> "Projection":
        """The Slepian sequences of the band, as the principal components of tones that fill it."""
        bin_hz = model.sample_rate_hz / model.snapshots
        if half_width_hz > (limit_hz := min(MAX_CLUTTER_BINS * bin_hz, MAX_CLUTTER_SHARE * model.sample_rate_hz)):
            raise InputError(
                f"clutter_hz = {half_width_hz:g}: with {model.snapshots} snapshots at {model.sample_rate_hz:g} Hz the "
                f"limit is {limit_hz:g}; narrow the band, shorten the blocks, or down-convert away from the clutter"
            )
        bins = half_width_hz / bin_hz
        phases = np.pi * np.outer(np.linspace(0, bins, 2 * math.ceil(bins) + 8), model.times)
        tones = np.vstack([np.cos(phases), np.sin(phases)])
        energies, mixes = np.linalg.eigh(tones @ tones.T)
        needed = np.cumsum(energies) > _CLUTTER_REJECTION * energies.sum()
        shift = np.exp(1j * np.pi * centre_hz / bin_hz * model.times)
        return cls(mixes[:, needed].T @ tones * shift, np.ones(model.snapshots, bool), is_clutter=True)

    @classmethod
    def of_tone(cls, tone: Complexes, before: "Projection | None") -> "Projection":
        return cls(tone[None], np.ones(len(tone), bool) if before is None else before.kept)

    @classmethod
    def of_clicks(cls, clicks: NDArray[np.bool_], before: "Projection | None") -> "Projection":
        if before is None:
            return cls(np.empty((0, len(clicks)), complex), ~clicks)
        return cls(before.waveforms, before.kept & ~clicks, before.is_clutter)

    def apply(self, samples: ComplexSingles) -> ComplexSingles:
        """(..., snapshots)."""
        rows = samples.reshape(-1, len(self.kept))
        if self.blanked_share:
            rows = rows * self.kept
        if len(self.waveforms):
            rows = rows - np.dot(np.dot(rows, self._analysis), self._synthesis)
        return rows.reshape(samples.shape)
