"""What a radar's first sweeps show of how they were stored, where its frames begin and which antennas heard them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.config.boards.setup import LIGHT_M_S, Setup
from chirptrack.config.frontend import Layout
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.modes.framing import Burst
from chirptrack.offline.recordings.recording import Dataset, Recording
from chirptrack.offline.recordings.sizes import configured_burst
from chirptrack.realtime.conditioning.meter import finite_floats
from chirptrack.realtime.ingest.layouts import Packing

_LAYOUTS: tuple[Layout, ...] = ("dca1000", "dca1000-4-lane", "planar", "interleaved", "dca1000-padded")
_START_SAMPLES, _START_RECEIVERS = 1 << 18, 4  # how much is searched for the frames' start
# Summed over the range bins: about what three ghosts add that are each 4 dB over the noise. And a share for each bin.
_CLEARER_DB, _CLEARER_DB_PER_BIN = 25, 0.05
# At a frame's start the error of a prediction rises at once: 2 to 7 times in real captures, and elsewhere under 1.2.
_JUMP = 1.5
_LEAST_SWEEPS, _MOST_SWEEPS = 8, 32
_ECHO_OVER_NOISE = 100
# A board is judged by so many echoes, beyond the leakage.
_ECHOES, _LEAKAGE_BINS = 8, 4
_SEEN_SINE = np.sin(np.radians(60))


def first_ramps(dataset: Dataset, shape: Burst, snapshots: int, unit: int) -> NDArray:
    """(channels, ramps, samples) without a gap, from a multiple of `unit` snapshots. There may be none."""
    span = max(dataset.spans, key=lambda span: span.snapshots, default=None)
    if span is None:
        return np.zeros((dataset.channels, 0, shape.samples))
    start = (shape.first - span.sample_index) % unit
    with dataset.open() as read:
        count = max(0, min(span.snapshots - start, max(snapshots, unit))) // unit * unit
        values = finite_floats(read(span, start, count)) if count else np.zeros((dataset.channels, 0))
    ramps = values.shape[1] // unit * unit // shape.samples
    return values[:, : ramps * shape.samples].reshape(dataset.channels, ramps, shape.samples)


def _profiles(ramps: NDArray) -> NDArray[np.complex128]:
    return np.fft.fft(ramps * np.hanning(ramps.shape[-1] + 2)[1:-1])


class _Clarity(NamedTuple):
    """Ghosts spoil all three. Any one can be fooled by another radar's bursts, which a wrong order reshapes."""

    spread_db: float = 0.0
    """The sum over the ranges of their shares of the power."""
    echoes_db: float = 0.0
    """The sum over the ranges of how far their echoes stand over the noise."""
    peak: float = 0.0
    """The strongest echo's power, or 0 if there is none."""

    def beats(self, other: "_Clarity", margin_db: float) -> bool:
        has_fewer_ghosts = min(other.spread_db - self.spread_db, other.echoes_db - self.echoes_db) > margin_db
        return has_fewer_ghosts and self.peak > other.peak


def _clarity(dataset: Dataset, shape: Burst, sweeps: int) -> _Clarity:
    pattern = shape.transmitters * shape.samples
    if not (ramps := first_ramps(dataset, shape, pattern * sweeps, pattern)).any():
        return _Clarity()
    profiles = _profiles(ramps).reshape(len(ramps), -1, shape.transmitters, shape.samples)
    power = (np.abs(_profiles(profiles.swapaxes(1, 3))) ** 2).mean((0, 2))
    shares = power / (power.mean() or 1) + 1e-12
    spread_db, echoes_db = 10 * np.log10([shares.mean(1), shares.max(1) / np.median(shares, 1)]).sum(1)
    is_echo = power > _ECHO_OVER_NOISE * np.median(power, 1, keepdims=True)
    # A wrong order can fold a lone real tone onto 0 Hz or half the rate, where it looks purer than it was.
    is_echo[(np.arange(shape.samples) + 1) % max(shape.samples // 2, 1) < 3] &= np.iscomplexobj(ramps)
    return _Clarity(spread_db, echoes_db, power[is_echo].max(initial=0) / power.shape[1] ** 2)


def _clearest(recording: Recording, shape: Burst, packings: list[Packing]) -> Packing | None:
    """Of these, unless the recording is about as clear as it is."""
    assert recording.repacked
    datasets = {packing: recording.repacked(packing) for packing in packings}
    # Each is judged on as many sweeps, though some orders take more bytes for one.
    held = [max((span.snapshots for span in each.spans), default=0) for each in datasets.values()]
    sweeps = min(
        max(shape.sweeps, _LEAST_SWEEPS), _MOST_SWEEPS, *(each // (shape.transmitters * shape.samples) for each in held)
    )
    stated, margin_db = _clarity(recording.datasets[0], shape, sweeps), _CLEARER_DB_PER_BIN * shape.samples
    others = {packing: _clarity(dataset, shape, sweeps) for packing, dataset in datasets.items()}
    clearer = [packing for packing, each in others.items() if each.beats(stated, max(_CLEARER_DB, margin_db))]
    return min(clearer, key=lambda packing: round(others[packing].spread_db), default=None)


def clearer_packing(recording: Recording, settings: Settings, shape: Burst) -> Packing | None:
    """Another order of the words, if in that the echoes lose their ghosts. It cannot tell I from Q."""
    packings, framing = [], mode_of(settings).framing
    stated = Packing.configured(settings.input, recording.channels, framing)
    for layout in _LAYOUTS:
        source = settings.input.model_copy(update={"layout": layout, "datatype": recording.datatype})
        try:
            packing = Packing.configured(source, recording.channels, framing)
        except InputError:
            continue
        if not any(source.skip_bytes) or packing.snapshot_bytes == stated.snapshot_bytes:
            packings.append(packing)
    return _clearest(recording, shape, packings)


def is_clearer_as(recording: Recording, settings: Settings, channels: int) -> bool:
    """Whether the words make better sense as so many channels."""
    shape = configured_burst(settings)
    packing = Packing.configured(settings.input, recording.channels, mode_of(settings).framing)
    other = replace(packing, channels=channels, datatype=recording.datatype)
    return shape is None or _clearest(recording, shape, [other]) is not None


def ramps_before_a_frame(recording: Recording, shape: Burst) -> int:
    """How many ramps into each dwell the radar's pause comes, which shows as a jump in the phase of what moves."""
    slots, ramps = shape.transmitters, shape.sweeps * shape.transmitters
    heard = first_ramps(recording.datasets[0], shape, max(_START_SAMPLES, 3 * shape.snapshots), shape.snapshots)
    if shape.sweeps < _LEAST_SWEEPS or heard.shape[1] < 3 * ramps:
        return 0
    profiles = _profiles(heard[:_START_RECEIVERS]).swapaxes(0, 1)
    moving = profiles[slots:] - profiles[:-slots]
    earlier, later = moving[:-slots], moving[slots:]
    turn = (later * earlier.conj()).sum((0, 1)) / np.maximum((np.abs(earlier) ** 2).sum((0, 1)), 1e-30)
    errors = (np.abs(later - turn * earlier) ** 2).sum((1, 2)) + 1e-30
    windows = np.lib.stride_tricks.sliding_window_view(errors, slots)
    jumps = windows[slots:].min(1) / windows[:-slots].max(1)  # the first is at ramp 3 * slots
    usual = np.roll(np.quantile(jumps[: len(jumps) // ramps * ramps].reshape(-1, ramps), 0.25, 0), 3 * slots)
    return int(usual.argmax()) if usual.max() > _JUMP * max(1, np.sort(usual)[-2]) else 0


def strong_echoes(recording: Recording, settings: Settings, setup: Setup, shape: Burst) -> NDArray[np.complex128]:
    """(echoes, slots, receivers) of the first dwell, in our sign, without the turn that motion adds between slots."""
    slots = shape.transmitters
    heard = first_ramps(recording.datasets[0], shape, 0, shape.snapshots)
    if not heard.size or shape.samples <= 4 * _LEAKAGE_BINS:
        return np.zeros((0, slots, len(heard)), complex)
    profiles = _profiles(heard.conj() if settings.conditioning.conjugate else heard)
    # An echo of a rising ramp beats below 0 Hz.
    bins = np.arange(_LEAKAGE_BINS, (shape.samples if np.iscomplexobj(heard) else shape.samples // 2) - _LEAKAGE_BINS)
    profiles = profiles[..., bins * (-1 if setup.slope_hz_per_s > 0 else 1)]
    sweeps = profiles.reshape(len(heard), shape.sweeps, slots, -1).transpose(3, 2, 0, 1)
    cells = np.fft.fft(sweeps * np.hanning(shape.sweeps + 2)[1:-1], 2 * shape.sweeps)
    power = (np.abs(cells) ** 2).sum((1, 2))
    peaks, doppler = power.max(1), power.argmax(1)
    is_peak = (peaks >= np.roll(peaks, 1)) & (peaks >= np.roll(peaks, -1))
    found = np.flatnonzero(is_peak & (peaks > _ECHO_OVER_NOISE * np.median(power)))
    found = found[np.argsort(-peaks[found])[:_ECHOES]]
    turns = np.outer(np.fft.fftfreq(2 * shape.sweeps)[doppler[found]], np.arange(slots) / slots)
    return cells[found, :, :, doppler[found]] * np.exp(-2j * np.pi * turns)[..., None]


def plane_wave_fit(echoes: NDArray[np.complex128], setup: Setup, gains: NDArray[np.complex128]) -> float:
    """The share of their power, on average, that a wave from in front of these antennas explains."""
    slots = echoes.shape[1]
    places_m = np.add(np.array(setup.transmitters_m)[:, None], setup.receivers_m).reshape(-1, 3)[:, 1:]
    sines = np.linspace(-_SEEN_SINE, _SEEN_SINE, 61)
    directions = np.stack(np.meshgrid(sines, sines), -1).reshape(-1, 2)
    directions = directions[np.linalg.norm(directions, axis=1) <= _SEEN_SINE]
    waves = np.exp(2j * np.pi * setup.middle_hz / LIGHT_M_S * places_m @ directions.T)
    # A velocity that has folded leaves a turn from slot to slot.
    folds = np.exp(2j * np.pi * np.outer(range(slots), range(slots)) / slots)[:, None, :, None]
    values = (echoes * folds).reshape(slots, len(echoes), -1) / gains
    fits = np.abs(values @ waves) ** 2 / (len(waves) * (np.abs(values) ** 2).sum(2, keepdims=True))
    return float(fits.max((0, 2)).mean())
