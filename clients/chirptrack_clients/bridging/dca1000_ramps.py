"""How TI's radar chips lay out a ramp's samples on their lanes, and so in a DCA1000's stream."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

LAYOUTS = ("dca1000", "dca1000-swapped", "dca1000-4-lane", "planar", "interleaved")
"""The names of `input.layout`."""
MAX_RECEIVERS, MAX_SAMPLES = 4, 65_536


@dataclass(frozen=True, slots=True)
class RampFormat:
    """Raises ValueError for a ramp that the card cannot carry."""

    layout: str
    receivers: int
    samples: int
    """Of each receiver."""
    is_complex: bool = True
    adc_bits: int = 16

    def __post_init__(self) -> None:
        if self.layout not in LAYOUTS:
            raise ValueError(f"the layout is {self.layout!r}: choose from {', '.join(LAYOUTS)}")
        if not 1 <= self.receivers <= MAX_RECEIVERS:
            raise ValueError(f"{self.receivers} receivers: a card carries 1 to {MAX_RECEIVERS}; count no virtual ones")
        if not 1 <= self.samples <= MAX_SAMPLES:
            raise ValueError(f"{self.samples} samples in a ramp: give 1 to {MAX_SAMPLES}")
        if not 2 <= self.adc_bits <= 16:
            raise ValueError(f"a converter of {self.adc_bits} bits: the card's words hold at most 16")
        if self._is_paired and self.receivers * self.samples % 2:
            raise ValueError(f"{self.samples} samples in a ramp: two lanes carry them in pairs, so give an even number")

    @property
    def size_bytes(self) -> int:
        return 2 * self._parts * self._stored_receivers * self.samples

    def decode(self, data: bytes | bytearray) -> NDArray[np.int16]:
        """Whole ramps, back to back: (receivers, snapshots), or (receivers, snapshots, 2) for I and Q."""
        words, ramps = np.frombuffer(data, "<i2"), len(data) // self.size_bytes
        if self.layout == "dca1000-4-lane":
            values = words.reshape(-1, self._parts, self._stored_receivers).transpose(2, 0, 1)[: self.receivers]
        elif self.layout == "interleaved":
            values = words.reshape(-1, self.receivers, self._parts).swapaxes(0, 1)
        else:
            if self._is_paired:  # I(n) I(n + 1) Q(n) Q(n + 1), or the Qs first
                order = (2, 0, 3, 1) if self.layout == "dca1000-swapped" else (0, 2, 1, 3)
                words = np.column_stack([words[first::4] for first in order])
            values = words.reshape(ramps, self.receivers, -1).swapaxes(0, 1).reshape(self.receivers, -1, self._parts)
        # A narrow converter leaves the top bits empty, so the shift gives its sign and its full scale.
        values = values << (16 - self.adc_bits)
        return values if self.is_complex else values[..., 0]

    @property
    def _parts(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def _is_paired(self) -> bool:
        return self.is_complex and self.layout in ("dca1000", "dca1000-swapped")

    @property
    def _stored_receivers(self) -> int:
        """Four lanes are sent whether or not each has a receiver."""
        return 4 if self.layout == "dca1000-4-lane" else self.receivers
