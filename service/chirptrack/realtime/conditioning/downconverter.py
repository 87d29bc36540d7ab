"""Streaming band selection and decimation. Output j stands for the instant of input ``j * decimation``."""

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.band import Band
from chirptrack.realtime.conditioning.buffer import StreamBuffer
from chirptrack.realtime.conditioning.filters import cascade_reach, design_cascade
from chirptrack.realtime.ingest.datatypes import copy_scaled

# Planar channels this long are copied one by one, since NumPy would loop over the few channels for every snapshot.
_LONG_ROW = 2048


class Downconverter:
    """The stream's only memory is the samples that its filters still need, so it can start anywhere."""

    def __init__(self, band: Band, channels: int) -> None:
        passband = band.passband
        # Half of a real signal is in its mirror image, which the filter drops.
        gain = 1.0 if band.is_complex else 2.0
        stages = design_cascade(passband, band.input_rate_hz, band.decimation, gain) if passband else ()
        self._is_complex = band.is_complex
        self.reach = cascade_reach(stages)
        self._stages = [(stage.factor, stage.reach, stage.taps.view(np.float32).reshape(-1, 2)) for stage in stages]
        self._buffers = [StreamBuffer(channels, np.complex64 if band.is_complex or not stages else np.float32)]
        self._buffers += [StreamBuffer(channels, np.complex64) for _ in stages]
        self.input, self.output = self._buffers[0], self._buffers[-1]
        """The output is still at the band's own frequency; `BlockShaper` mixes it down."""
        if stages:
            from chirptrack.realtime.conditioning.kernels import (
                decimate,  # Numba is slow to import, and often not needed
            )

            self._decimate = decimate

    def restart(self, index: int) -> None:
        """Forget everything; the next input is this snapshot."""
        self.input.restart(index)
        for (factor, reach, _), target in zip(self._stages, self._buffers[1:], strict=True):
            index = -(-(index + reach) // factor)
            target.restart(index)

    def feed(self, samples: NDArray) -> None:
        """The next (channels, snapshots), in any of the input's types."""
        rows = self.input.extend(samples.shape[1])
        target = rows if self._is_complex else rows.real
        if samples.strides[1] == samples.itemsize and samples.shape[1] >= _LONG_ROW:
            for channel, column in zip(samples, target.T, strict=True):
                copy_scaled(channel, column)
        else:
            copy_scaled(samples.T, target)

    def filter(self) -> None:
        """Make every output that the input so far allows."""
        source = self.input
        for number, (factor, reach, taps) in enumerate(self._stages, 1):
            target = self._buffers[number]
            count = (source.end - 1 - reach) // factor + 1 - target.end
            if count <= 0:
                return
            values = source.since(target.end * factor - reach).view(np.float32)
            self._decimate(values.reshape(-1), values.shape[1], taps, factor, target.extend(count).view(np.float32))
            source.forget_before(target.end * factor - reach)
            source = target
