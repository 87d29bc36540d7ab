"""Blocks that keep in step with a transmitter's ramps."""

import math
from fractions import Fraction

from chirptrack.config import Settings
from chirptrack.config.frontend import Axis
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import BlockGrid
from chirptrack.maths.model.waveform import Waveform
from chirptrack.modes.framing import Framing


class RampFraming(Framing):
    def __init__(self, settings: Settings, waveform: Waveform) -> None:
        super().__init__(settings)
        self.waveform = waveform

    def grid(self, band: Band, reach: int) -> BlockGrid:
        snapshots = self.snapshots(band.sample_rate_hz)
        if not (sweeps := self.waveform.block_grid(band.input_rate_hz, snapshots / band.sample_rate_hz)):
            return super().grid(band, reach)
        offset = Fraction(sweeps[0]) / band.decimation + Fraction(1, 2) - snapshots // 2
        step = Fraction(sweeps[1]) / band.decimation
        scale = math.lcm(offset.denominator, step.denominator)
        return BlockGrid(int(offset * scale), int(step * scale), scale)

    def sweep_samples(self, input_rate_hz: float) -> int | None:
        return self.waveform.sweep_samples(input_rate_hz) if self.waveform.is_sweep else None

    def axes(self, input_rate_hz: float | None) -> dict[Axis, int]:
        if not (self.waveform.is_sweep and input_rate_hz):
            return {}
        return {
            "sample": round(
                (self.waveform.sweep_s if self.waveform.gated else self.waveform.interval_s) * input_rate_hz
            )
        }
