"""The orders in which bare samples lie (docs/boards.md)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chirptrack.config.frontend import InputSettings, Layout
from chirptrack.errors import InputError
from chirptrack.modes.framing import Framing
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.datatypes import Buffer

_LANES = 4


@dataclass(frozen=True, slots=True)
class Packing:
    """Bytes hold snapshots in groups, each of which can be unpacked without the others."""

    datatype: str
    channels: int
    layout: Layout = "interleaved"
    sweep_samples: int | None = None
    """The length of each channel's turn. A planar layout without it has one turn for each channel."""
    adc_bits: int | None = None

    @classmethod
    def configured(cls, source: InputSettings, channels: int, framing: Framing | None) -> Self:
        layout, datatype = source.layout, source.datatype
        if layout.startswith("dca1000") and "datatype" not in source.model_fields_set:
            datatype = "ci16_le"
        if layout == "dca1000-4-lane" and channels > _LANES:
            raise InputError(
                f'input.layout = "{layout}" holds at most {_LANES} channels, not {channels}: check [array]'
            )
        has_two_lanes = layout in ("dca1000", "dca1000-swapped", "dca1000-padded")
        samples = None
        if has_two_lanes or (layout == "planar" and framing and framing.clock.is_gated):
            samples = framing.sweep_samples(source.sample_rate_hz) if framing and source.sample_rate_hz else None
            if samples is None:
                raise InputError(
                    f'in input.layout = "{layout}" the channels take turns within each sweep, whose length is unknown: '
                    "set waveform.sweep_s and input.sample_rate_hz"
                )
            comes_in_pairs = layout == "dca1000-padded" or (has_two_lanes and datatype.startswith("c"))
            if not samples or (comes_in_pairs and samples * channels % 2):
                raise InputError(
                    f'input.layout = "{layout}" cannot hold sweeps of {samples} samples on {channels} channels: '
                    "check waveform.sweep_s and input.sample_rate_hz"
                )
        return cls(datatype, channels, layout, samples, source.adc_bits)

    @property
    def snapshot_bytes(self) -> int:
        """A card with four lanes stores them all, whether or not they are in use."""
        stored = {"dca1000-4-lane": _LANES, "dca1000-padded": 2 * self.channels}.get(self.layout, self.channels)
        return stored * datatypes.DTYPES[self.datatype].itemsize

    @property
    def group_snapshots(self) -> int:
        return self.sweep_samples or 1

    @property
    def group_bytes(self) -> int:
        return self.group_snapshots * self.snapshot_bytes

    def unpack(self, data: Buffer) -> NDArray:
        """(channels, snapshots) from whole groups. It refers to the bytes where the order allows."""
        dtype = datatypes.DTYPES[self.datatype]
        parts = np.frombuffer(data, datatypes.part_dtype(dtype))
        if self.layout == "dca1000-padded":
            parts = parts.reshape(-1, _LANES)[:, :2].ravel()
        if datatypes.is_complex(dtype) and self.layout.startswith("dca1000"):
            # Each lane carries one I, and then its Q.
            beats = parts.reshape(-1, 2, _LANES if self.layout == "dca1000-4-lane" else 2)
            i_beat = int(self.layout == "dca1000-swapped")
            parts = np.stack((beats[:, i_beat], beats[:, 1 - i_beat]), axis=-1, dtype=parts.dtype)
        samples = full_scale(parts.reshape(-1).view(dtype), self.adc_bits)
        if self.layout in ("interleaved", "dca1000-4-lane"):
            return samples.reshape(-1, self.snapshot_bytes // dtype.itemsize).T[: self.channels]
        if self.sweep_samples is None:
            return samples.reshape(self.channels, -1)
        return samples.reshape(-1, self.channels, self.sweep_samples).swapaxes(0, 1).reshape(self.channels, -1)


def full_scale(samples: NDArray, adc_bits: int | None) -> NDArray:
    """Moves a narrow converter's codes to the top of their integers, which also gives signed codes their sign."""
    part = datatypes.part_dtype(samples.dtype)
    if adc_bits is None or part.kind == "f" or adc_bits >= 8 * part.itemsize:
        return samples
    codes = np.ascontiguousarray(samples).view(part)
    return (codes << (8 * part.itemsize - adc_bits)).astype(part, copy=False).view(samples.dtype)
