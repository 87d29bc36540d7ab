"""`chirptrack calibrate`."""

import itertools
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import BoardName, Config, Timeout, positive, say, warn, writing
from chirptrack.errors import InputError
from chirptrack.text import counted, one_line

if TYPE_CHECKING:
    from chirptrack.config import Settings
    from chirptrack.modes.calibrator import Calibrator, Measurement, Place
    from chirptrack.realtime.conditioning import Chain
    from chirptrack.realtime.ingest import Frame

_LIVE_SECONDS = 10


def calibrate(
    config: Config,
    recording: Annotated[list[Path] | None, typer.Argument(help="A recording; without one, the live input.")] = None,
    angle: Annotated[float | None, typer.Option(help="The source's bearing, in degrees clockwise.")] = None,
    elevation: Annotated[float, typer.Option(help="Its height above the x-y plane, in degrees.")] = 0.0,
    range_m: Annotated[
        float | None, typer.Option("--range", help="Its distance in metres, which a radar's reflector needs.")
    ] = None,
    reference: Annotated[bool, typer.Option("--reference", help="One signal is fed to all channels alike.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Default: conditioning.calibration_file, else calibration.json."),
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="Use at most this much signal; live, 10 by default.")] = None,
    timeout: Timeout = 10,
    board: BoardName = None,
) -> None:
    """Measure each channel's gain, phase and delay from one source or reflector, and write a calibration file."""
    from chirptrack.config.boards import load_configuration
    from chirptrack.modes import mode_of
    from chirptrack.offline.recordings import open_recording
    from chirptrack.realtime.conditioning import Chain

    place = _place(angle, elevation, range_m, reference)
    if not recording:
        settings = load_configuration(config, board, warn)
        calibrator = mode_of(settings).calibrator(place, positive("--seconds", seconds, _LIVE_SECONDS))
        _listen(calibrator, settings, positive("--timeout", timeout))
    else:
        source, settings = open_recording(recording, config, board=board)
        calibrator = mode_of(settings).calibrator(place, positive("--seconds", seconds, math.inf))
        chain = Chain(calibrator.cutting(), in_order=True)
        marked = source.holds(calibration=True) and (reference or not source.holds(calibration=False))
        for frame in source.frames(calibration=marked):
            _add(frame, chain, calibrator)
            if calibrator.is_full:
                break
        warn([*source.warnings, *source.conflicts])
    measurement = calibrator.measure()
    configured = settings.conditioning.calibration_file
    path = output or configured or config.parent / "calibration.json"
    if path.exists() and any(path.samefile(other) for other in (config, *(recording or ())) if other.exists()):
        raise InputError(f"{path} is one of the inputs: write the calibration to another file")
    _save(measurement.file_text(), path)
    _show(measurement)
    warn(measurement.warnings)
    if configured is not None and configured.resolve() == path.resolve():
        print(one_line(f"wrote {path}; restart the service to use it, or send it SIGHUP"))
    else:
        setting = f"calibration_file = '{os.path.relpath(path, config.parent)}'"
        print(one_line(f"wrote {path}; to use it, put {setting} under [conditioning]"))


def _place(angle: float | None, elevation: float, range_m: float | None, reference: bool) -> "Place | None":
    from chirptrack.modes.calibrator import Place

    if (angle is not None) == reference:
        raise InputError("give either --angle DEGREES, for a source at a known bearing, or --reference")
    if angle is None:
        if elevation or range_m is not None:
            raise InputError("a --reference has no place: leave out --elevation and --range")
        return None
    if not abs(angle) <= 360:
        raise InputError(f"--angle {angle:g}: give degrees clockwise from boresight, from -360 to 360")
    if not abs(elevation) <= 90:
        raise InputError(f"--elevation {elevation:g}: give degrees above the x-y plane, from -90 to 90")
    return Place(angle, elevation, positive("--range", range_m))


def _add(frame: "Frame", chain: "Chain", calibrator: "Calibrator") -> None:
    for block in chain.cut(frame):
        assert chain.band
        calibrator.add(block, chain.band)


def _listen(calibrator: "Calibrator", settings: "Settings", timeout_s: float) -> None:
    from chirptrack.realtime.conditioning import Chain
    from chirptrack.realtime.ingest import FrameError, make_decoder
    from chirptrack.realtime.ingest.live import LiveInput

    chain = Chain(calibrator.cutting())
    with LiveInput(settings, timeout_s) as live:
        say(f"listening to {settings.input.endpoint}")
        for frame in filter(None, live.frames(make_decoder(settings))):
            try:
                _add(frame, chain, calibrator)
                live.keep_waiting()
            except FrameError as error:
                live.rejections.add(error)
            if calibrator.is_full:
                break
        if not chain.counts.received:
            raise live.nothing_came()
    warn(live.rejections.sentences())


def _save(text: str, path: Path) -> None:
    """All at once, so that a failure leaves the last calibration as it was."""
    draft = path.parent / f".{path.name}.{os.getpid()}"
    if not path.parent.is_dir() or (path.exists() and not path.is_file()):
        raise InputError(f"cannot write {path}: name a file in a folder that exists")
    with writing(path):
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _show(measurement: "Measurement") -> None:
    made = measurement.calibration
    if "range_offset_m" in made.model_fields_set:
        return _show_virtual_channels(measurement)
    print(f"{counted(measurement.snapshots, 'snapshot')}, with the source around {made.frequency_hz:,.1f} Hz")
    print("channel   gain dB    phase deg      delay samples   coherence")
    columns = (made.gain_db, made.phase_deg, measurement.phase_std_deg, made.delay_samples, measurement.coherence)
    for channel, gain_db, phase_deg, std_deg, delay, coherence in zip(made.channels, *columns, strict=True):
        print(f"{channel:7} {gain_db:9.2f} {phase_deg:9.1f} +- {std_deg:<4.1f} {delay:14.3f} {coherence:11.3f}")


def _show_virtual_channels(measurement: "Measurement") -> None:
    made = measurement.calibration
    print(f"{counted(measurement.snapshots, 'snapshot')}; the radar adds {made.range_offset_m:.3f} m to every range")
    print("transmitter   channel   gain dB    phase deg        coherence")
    names = itertools.product(range(made.transmitters), made.channels)
    columns = (made.gain_db, made.phase_deg, measurement.phase_std_deg, measurement.coherence)
    for (turn, channel), gain_db, phase_deg, std_deg, coherence in zip(names, *columns, strict=True):
        print(f"{turn:11} {channel:9} {gain_db:9.2f} {phase_deg:9.1f} +- {std_deg:<4.1f} {coherence:11.3f}")
