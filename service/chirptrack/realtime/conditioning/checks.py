"""The one list of what can be wrong with samples and their order. `inspect`, `process` and the status all read it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.modes.base import Mode
from chirptrack.realtime.conditioning.meter import FLOOR_DBFS, ChannelFigures, finite_floats, measure_channels

_MIN_SNAPSHOTS, _CONSECUTIVE_SNAPSHOTS = 64, 8192
# Below, and above, the upper quartile of the channels.
_DEAD_DB, _LOUD_DB = 20, 30
_CLIPPED_FRACTION = 1e-3
# Channels that hear one strong source are this coherent, and one that has less than this share of theirs does not.
_COHERENT, _UNLIKE_SHARE = 0.3, 0.4
# DC that is within this of a channel's other power can pass for a source.
_STRONG_DC_DB = 10
# One channel is flat if it is exactly a line in the complex plane; all together, if they are nearly. A share of power.
_EXACTLY, _NEARLY = 1e-6, 0.02
_FLAT = {"I equals Q": (1, -1), "I equals -Q": (1, 1), "Q is constant": (0, 1), "I is constant": (1, 0)}
_OUT_OF_TURN = "duplicate", "late", "stray"


class Fault(NamedTuple):
    sentence: str
    kind: Literal["sure", "likely", "note"] = "sure"
    """A sure one spoils results, and degrades the health. An odd scene can mimic a likely one. A note is harmless."""


class _Channels(NamedTuple):
    mode: Mode
    numbers: Sequence[int]
    figures: list[ChannelFigures]
    live: list[ChannelFigures]
    usual_dbfs: float
    values: NDArray
    """(channels, snapshots), consecutive and not yet conjugated."""


def sample_faults(samples: NDArray, numbers: Sequence[int], mode: Mode) -> list[Fault]:
    """`samples` is (channels, snapshots) in any input type, and `numbers` are the input channels that its rows are."""
    if not len(samples) or samples.shape[1] < _MIN_SNAPSHOTS:
        return []
    figures, values = measure_channels(samples, numbers), finite_floats(samples[:, :_CONSECUTIVE_SNAPSHOTS])
    # A reference is meant to be far louder than the sensors, so it is compared with none.
    sensors = [each for each in figures if each.channel != mode.framing.reference_channel] or figures
    if not (powers_dbfs := sorted(each.power_dbfs for each in sensors))[-1] > FLOOR_DBFS:
        if samples.dtype.kind in "cf" and not np.isfinite(samples).any():
            return []  # which is counted, and said, elsewhere
        what = "every channel is constant" if values.any() else "every sample is zero"
        return [Fault(f"{what}: the sender has no signal, or its gain is zero")]
    # The upper quartile, so that several dead channels or one very loud one do not move it.
    usual_dbfs = powers_dbfs[round(0.75 * (len(sensors) - 1))]
    usual_dbfs = usual_dbfs if usual_dbfs > FLOOR_DBFS else powers_dbfs[-1]
    live = [each for each in figures if each.power_dbfs > usual_dbfs - _DEAD_DB or each not in sensors]
    channels = _Channels(mode, numbers, figures, live, usual_dbfs, values.astype(np.result_type(values, float)))
    return [fault for check in _CHECKS for fault in check(channels)]


def order_fault(received: int, outcomes: Mapping[Any, int], breaks: int, mode: Mode) -> Fault | None:
    """From what became of so many snapshots, between so many breaks. It is sure if most of them were wasted."""
    causes = {
        "came twice or out of turn ({outcome}): make each frame's sample_index count on from the last, by its "
        "snapshots and not by one, and keep to one sender": _OUT_OF_TURN,
        "lay between breaks that are too close for a block (partial): make sample_index count snapshots, not bytes or "
        f"values; else mend the sender's losses, or check {mode.framing.size_keys}": ("partial",) * (breaks > 2),
        "were left to settle after retunes (settling): lower input.settle_s": ("settling",) * (breaks > 2),
    }
    if not received:
        return Fault("frames come, but they hold no snapshots: check the sender, and input.channels")
    for cause, names in causes.items():
        wasted = sum(outcomes.get(name, 0) for name in names)
        if 2 * wasted > received or (wasted and names == _OUT_OF_TURN):
            sentence = cause.replace("{outcome}", max(names, key=lambda name: outcomes.get(name, 0)))
            share = f"{min(1, wasted / received):.1%}".replace("%", " %")
            return Fault(f"{wasted} snapshots ({share}) {sentence}", "sure" if 2 * wasted > received else "likely")
    return None


def _dead(channels: _Channels) -> Iterator[Fault]:
    sensors = [each for each in channels.live if each.channel != channels.mode.framing.reference_channel]
    if dead := [each for each in channels.figures if each not in channels.live]:
        loudest_dbfs, kept = max(each.power_dbfs for each in dead), [each.channel for each in sensors]
        level = "silent" if loudest_dbfs <= FLOOR_DBFS else f"{channels.usual_dbfs - loudest_dbfs:.0f} dB weak"
        yield Fault(
            f"{_named(dead)} dead ({level}): check the cables, or set conditioning.channel_map = {kept} and list those "
            "sensors in array.positions_m"
        )
    if loud := [each for each in sensors if each.power_dbfs > channels.usual_dbfs + _LOUD_DB]:
        yield Fault(
            f"{_named(loud)} far louder than the rest: check its gain, and that the rest are not dead", "likely"
        )


def _clipped(channels: _Channels) -> Iterator[Fault]:
    if clipped := [each for each in channels.live if each.clipped_fraction > _CLIPPED_FRACTION]:
        worst = max(each.clipped_fraction for each in clipped)
        yield Fault(f"{_named(clipped)} clipped in up to {worst:.1%} of the values: lower the gain")


def _repeated(channels: _Channels) -> Iterator[Fault]:
    first_with: dict[bytes, int] = {}
    for each, row in zip(channels.figures, channels.values, strict=True):
        if each in channels.live and (first := first_with.setdefault(row.tobytes(), each.channel)) != each.channel:
            yield Fault(f"channels {first} and {each.channel} are identical: the sender repeats one of them")
            return


def _incoherent(channels: _Channels) -> Iterator[Fault]:
    if not channels.mode.has_coherent_channels or len(channels.live) < 2:
        return
    if (usual := float(np.median([each.coherence for each in channels.live]))) < _COHERENT:
        yield Fault(
            "the channels have little in common: there is no strong source now, or they do not share a clock, or they "
            "are samples apart (`chirptrack calibrate` measures that)",
            "note",
        )
    elif apart := [each for each in channels.live if each.coherence < _UNLIKE_SHARE * usual]:
        yield Fault(
            f"{_named(apart)} unlike the rest, as with a loose antenna: check that; if it is only late, "
            "`chirptrack calibrate` measures the delay",
            "likely",
        )


def _offset(channels: _Channels) -> Iterator[Fault]:
    if offset := [each for each in channels.live if each.dc_dbfs > each.power_dbfs - _STRONG_DC_DB]:
        if channels.mode.ignores_dc or not np.iscomplexobj(channels.values):
            yield Fault(f"{_named(offset)} offset by strong DC, which chirptrack ignores", "note")
        else:
            remedy = "set conditioning.remove_dc = true"
            yield Fault(f"{_named(offset)} offset by DC that would pass for a target: {remedy}", "likely")


def _quadrature(channels: _Channels) -> Iterator[Fault]:
    """Faults of I and Q mirror targets, and show in no other way."""
    if np.iscomplexobj(channels.values):
        if fault := next(_flat(channels), None):
            yield fault
        elif sentence := channels.mode.framing.swap_warning(channels.values):
            yield Fault(sentence, "likely")


def _flat(channels: _Channels) -> Iterator[Fault]:
    steps = np.diff(channels.values)  # without DC, and without a drift so slow that its arc would pass for a line
    i, q = steps.real, steps.imag
    ii, iq, qq = (np.einsum("ij,ij->i", *pair) for pair in ((i, i), (i, q), (q, q)))
    # A binary code's leakage lies along one line by itself.
    power, nearly = ii + qq, _EXACTLY if channels.mode.framing.hears_transmitter else _NEARLY
    for fault, (i_weight, q_weight) in _FLAT.items():
        across = i_weight**2 * ii + 2 * i_weight * q_weight * iq + q_weight**2 * qq
        is_flat = across < (nearly if across.sum() < nearly * power.sum() else _EXACTLY) * power
        if flat := [channel for channel, each in zip(channels.numbers, is_flat, strict=True) if each]:
            where = "every channel" if is_flat.all() else f"channel {', '.join(map(str, flat))}"
            yield Fault(
                f"{fault} on {where}, so each source has a mirror image at the opposite bearing: check the wiring and "
                "the sender, or if the samples are real, give them a real datatype"
            )
            return


def _named(channels: list[ChannelFigures]) -> str:
    numbers = ", ".join(str(each.channel) for each in channels)
    return f"channels {numbers} are" if len(channels) > 1 else f"channel {numbers} is"


_CHECKS = _dead, _clipped, _repeated, _incoherent, _offset, _quadrature
