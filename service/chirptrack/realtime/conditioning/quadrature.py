"""Faults of I and Q, which mirror targets and show in no other way."""

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.realtime.conditioning.meter import finite_floats
from chirptrack.realtime.ingest import datatypes

_MIN_SNAPSHOTS = 64
# One channel is flat if it is exactly a line in the complex plane; all together, if they are nearly. A share of power.
_EXACTLY, _NEARLY = 1e-6, 0.02
_FLAT = {"I equals Q": (1, -1), "I equals -Q": (1, 1), "Q is constant": (0, 1), "I is constant": (1, 0)}
# Leakage and near clutter put the nearest eighth of a radar's ranges 8 to 40 dB over the farthest.
_NEAR_SHARE, _SWAPPED_DB = 1 / 8, 6


def quadrature_warnings(samples: NDArray, channels: list[int], settings: Settings) -> list[str]:
    """`samples` is (channels, snapshots) in any input type, consecutive and not yet conjugated."""
    if not datatypes.is_complex(samples.dtype) or not channels or samples.shape[1] < _MIN_SNAPSHOTS:
        return []
    values = finite_floats(samples).astype(np.complex128)
    warning = _flatness(values, channels) or _swap(values, settings)
    return [warning] if warning else []


def _flatness(values: NDArray[np.complex128], channels: list[int]) -> str | None:
    steps = np.diff(values)  # without DC, and without a drift so slow that its arc would pass for a line
    i, q = steps.real, steps.imag
    ii, iq, qq = (np.einsum("ij,ij->i", *pair) for pair in ((i, i), (i, q), (q, q)))
    power = ii + qq
    for fault, (i_weight, q_weight) in _FLAT.items():
        across = i_weight**2 * ii + 2 * i_weight * q_weight * iq + q_weight**2 * qq
        is_flat = across < (_NEARLY if across.sum() < _NEARLY * power.sum() else _EXACTLY) * power
        if flat := [channel for channel, each in zip(channels, is_flat, strict=True) if each]:
            where = "every channel" if is_flat.all() else f"channel {', '.join(map(str, flat))}"
            return (
                f"{fault} on {where}, so each source has a mirror image at the opposite bearing: check the wiring and "
                "the sender, or if the samples are real, give them a real datatype"
            )
    return None


def _swap(values: NDArray[np.complex128], settings: Settings) -> str | None:
    """Swapping I and Q conjugates the beats, which makes the nearest ranges look like the farthest."""
    waveform, conjugate = settings.waveform, settings.conditioning.conjugate
    if not (waveform and waveform.gated and waveform.kind == "sawtooth"):
        return None
    varying = values - values.mean(1, keepdims=True)
    power = (np.abs(np.fft.fft(varying * np.hanning(values.shape[1]))) ** 2).sum(0)
    bins = round(_NEAR_SHARE * len(power))
    above, below = power[1 : bins + 1].sum(), power[-bins:].sum()
    # An echo of a rising ramp beats below 0 Hz.
    near, far = (below, above) if ((waveform.bandwidth_hz or 0) > 0) != conjugate else (above, below)
    if far <= max(near * 10 ** (_SWAPPED_DB / 10), _NEAR_SHARE * power.sum()):
        return None
    other = {"dca1000": "dca1000-swapped", "dca1000-swapped": "dca1000"}.get(settings.input.layout)
    remedy = f'input.layout = "{other}"' if other else f"conditioning.conjugate = {str(not conjugate).lower()}"
    return (
        "I and Q look swapped, as the farthest ranges are much stronger than the nearest; that would mirror every "
        f"range, velocity and bearing: unless the scene is so, set {remedy}"
    )
