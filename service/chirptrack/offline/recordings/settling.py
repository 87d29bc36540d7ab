"""Letting a radar's samples settle what its chip's file leaves in doubt. Our own files are obeyed, and warned of."""

from dataclasses import replace
from pathlib import Path

from chirptrack.config import Settings
from chirptrack.config.boards.setup import Assumption, Setup
from chirptrack.config.settings import settings_from_table
from chirptrack.modes import mode_of
from chirptrack.modes.framing import Burst
from chirptrack.offline.recordings import evidence
from chirptrack.offline.recordings.cascade import CASCADE_KIND
from chirptrack.offline.recordings.recording import Recording
from chirptrack.offline.recordings.sizes import configured_burst
from chirptrack.realtime.ingest.layouts import Packing

# Uncalibrated boards fit 0.67 to 0.97, and other antennas may happen to fit their errors a few times better.
_BAD_FIT, _FAR_BETTER = 0.8, 10
_BY_SAMPLES = "by the samples"


def settle(recording: Recording, settings: Settings, setup: Setup | None, origin: Path) -> Settings:
    """The settings to use. The recording is put in their order, and gains the remarks on what was assumed."""
    if (shape := configured_burst(settings)) is None:
        return settings
    # The environment overrides a chip's file, and then has the last word.
    is_ours = setup is not None and settings.input.layout == setup.table()["input"].get("layout")
    is_ours = is_ours and recording.repacked is not None
    if recording.repacked and recording.datatype.endswith("i16_le"):
        packing = evidence.clearer_packing(recording, settings, shape)
        if setup and is_ours:
            settings = _settle_order(recording, setup, packing, shape, origin)
        elif packing:
            recording.warnings.append(
                f'every echo has ghosts, as with words in the wrong order: set input.layout = "{packing.layout}", and '
                "then check I and Q on a known target"
            )
    if recording.repacked and not any(settings.input.skip_bytes):
        settings = _settle_start(recording, settings, setup, shape, origin)
    if setup and setup.rivals and setup.pattern.phases_deg is None:
        settings = _settle_board(recording, settings, setup, origin)
    if setup:
        recording.warnings[:0] = setup.remarks(with_order=is_ours or recording.kind == CASCADE_KIND)
    return settings


def _settle_order(recording: Recording, setup: Setup, packing: Packing | None, shape: Burst, origin: Path) -> Settings:
    def reordered() -> Settings:
        assert recording.repacked
        settings = settings_from_table(setup.table(), origin)
        order = Packing.configured(settings.input, recording.channels, mode_of(settings).framing)
        recording.datasets = [recording.repacked(order)]
        return settings

    if packing:
        setup.lanes = Assumption(packing.layout, _BY_SAMPLES)
        setup.warnings.append(
            "in the order that it implies, every echo of this capture has ghosts, so the capture is read with "
            f'input.layout = "{packing.layout}", in which they have none'
        )
    settings = reordered()
    if setup.q_first and not setup.q_first.is_sure:
        framing = mode_of(settings).framing
        heard = evidence.first_ramps(recording.datasets[0], shape, shape.snapshots, shape.samples)
        samples = heard.reshape(len(heard), heard[0].size)
        # The nearest ranges are the strongest, by their leakage.
        looks_swapped, looks_right = (samples.size and framing.swap_warning(each) for each in (samples, samples.conj()))
        if looks_swapped or looks_right:
            setup.q_first = Assumption(setup.q_first.value != bool(looks_swapped), _BY_SAMPLES)
            settings = reordered()
    return settings


def _settle_start(
    recording: Recording, settings: Settings, setup: Setup | None, shape: Burst, origin: Path
) -> Settings:
    if not (ramps := evidence.ramps_before_a_frame(recording, shape)):
        return settings
    start = (shape.first + ramps * shape.samples) % shape.snapshots
    finding = f"the capture began within a frame, as what moves jumps {ramps} ramps into each dwell"
    if setup is None or shape.first:
        recording.warnings.append(f"{finding}, which spoils the angles: set waveform.start_sample = {start}")
        return settings
    recording.warnings.append(f"{finding}, so it is read from there: next time, start the card before the radar")
    setup.keys["waveform"] = [("start_sample", start, "")]
    return settings_from_table(setup.table(), origin)


def _settle_board(recording: Recording, settings: Settings, setup: Setup, origin: Path) -> Settings:
    shape = configured_burst(settings)
    assert shape
    echoes = evidence.strong_echoes(recording, settings, setup, shape)
    if not len(echoes) or echoes[0].size != len(setup.pattern.transmitters) * len(setup.receivers):
        return settings
    choices, fits = {}, {}
    for board in (setup.board.value, *setup.rivals):
        supposed = replace(setup, board=Assumption(board, ""))
        choices[board] = settings_from_table(supposed.table(), origin)
        fits[board] = evidence.plane_wave_fit(echoes, supposed, mode_of(choices[board]).framing.corrections().gains)
    best = max(fits, key=fits.__getitem__)
    if fits[setup.board.value] > _BAD_FIT or 1 - fits[setup.board.value] < _FAR_BETTER * (1 - fits[best]):
        return settings
    why = f"{_BY_SAMPLES}, which fit it {fits[best]:.0%} and an {setup.board.value.name} {fits[setup.board.value]:.0%}"
    setup.board, setup.rivals = Assumption(best, why), tuple(board for board in choices if board != best)
    return choices[best]
