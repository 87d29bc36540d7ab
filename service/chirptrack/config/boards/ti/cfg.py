"""The .cfg files of TI's SDKs."""

import re

from chirptrack.config.boards.setup import Assumption
from chirptrack.config.boards.ti import demos
from chirptrack.config.boards.ti.chip import Chip, Chirp, Profile, Subframe, antennas_in, shifter_phases_deg
from chirptrack.config.boards.ti.commands import Commands
from chirptrack.errors import InputError

_SUBFRAME_MODE, _MAX_SUBFRAMES = 3, 4
_EMPTY_BANDS = {2: 1, 3: 1, 4: 2}  # of DDM, by the number of transmitters
_DDM_ORDER = [0.0, 2, 3, 1]
_LOW_POWER_CLOCK_HZ, _LOW_POWER_BPM = 100e6, 4


def read_cfg(text: str, subframe: int) -> Chip:
    commands, chip = Commands(text), Chip()
    receivers, transmitters, *cascading = commands.last("channelCfg", 2)
    chip.receivers, chip.transmitters = antennas_in(receivers), antennas_in(transmitters)
    if platform := re.search(r"(?im)^[^\w\n]*Platform *: *(\w+)", text):
        # TI's visualizer names every board but the ODS, which passes for any of its chip's.
        chip.names.append(Assumption(platform[1], "by its Platform comment", not re.search("6[48]", platform[1])))
    if "chirpComnCfg" in commands:
        _read_low_power(commands, chip)
    elif any(cascading[:1]):
        raise InputError("channelCfg asks for cascaded chips, which we read only from mmWave Studio: give its file")
    else:
        _read_chirps(commands, chip)
        _read_frames(commands, chip)
        _read_samples(commands, chip, subframe)
        _read_phases(commands, chip)
    demos.read_processing(commands, chip, subframe)
    return chip


def _read_chirps(commands: Commands, chip: Chip) -> None:
    for fields in commands.every("profileCfg", 11):
        values = [fields[place] for place in (1, 7, 2, 3, 4, 9, 10)]
        chip.profiles[fields[0]] = Profile.typed(values, shifter_phases_deg(fields[6]), truncates=True)
    for first, last, profile, start_hz, *additions, mask in (use[:8] for use in commands.every("chirpCfg", 8)):
        chip.define(first, last, Chirp.typed(profile, antennas_in(mask), [1e-6 * start_hz, *additions]))


def _read_frames(commands: Commands, chip: Chip) -> None:
    mode = commands.last("dfeDataOutputMode", 1, [1])[0]
    if mode == _SUBFRAME_MODE:
        count, forces_profile = commands.last("advFrameCfg", 2)[:2]
        uses = {use[0]: use[1:10] for use in commands.every("subFrameCfg", 10)}
        if not 1 <= count <= _MAX_SUBFRAMES or not uses.keys() >= set(range(int(count))):
            raise InputError(f"advFrameCfg asks for {count:g} subframes: give one to four, each with its subFrameCfg")
        chip.subframes = [Subframe.advanced(uses[number], 1e-3, bool(forces_profile)) for number in range(int(count))]
    elif mode == 1:
        fields = commands.last("frameCfg", 5)
        # The AWR2944 has the number of samples before the period, which moves the trigger's 1 or 2 on by a field.
        if has_samples := len(fields) > 7 and fields[6] in (1, 2):
            chip.names.append(Assumption("2944", "by its frameCfg of eight fields"))
        chip.frame(fields[0], fields[1], fields[2], 1e-3 * fields[4 + has_samples])
    else:
        raise InputError(f"dfeDataOutputMode {mode:g} has no frames, so we cannot process it: use mode 1 or 3")


def _read_samples(commands: Commands, chip: Chip, subframe: int) -> None:
    chip.bits_code, chip.format_code = commands.last("adcCfg", 2, [2, 1])[:2]
    # TI's lvds_stream firmware has a command of its own with adcbufCfg's fields, which people also misspell.
    names = ("adcbufCfg", "teskFmkCfg", "testFmkCfg")
    buffers = [(name, fields[:3]) for name in names if (fields := commands.of_subframe(name, 4, subframe))]
    if buffers:
        name, (is_real, q_first, by_receiver) = buffers[-1]
        if not (is_agreed := all(fields == buffers[-1][1] for _, fields in buffers)):
            chip.warnings.append(f"{buffers[0][0]} and {name} disagree: remove the one that your firmware ignores")
        chip.format_code = 0 if is_real else chip.format_code
        chip.q_first = Assumption(bool(q_first), f"by {name}", is_agreed or len({each[1] for _, each in buffers}) == 1)
        chip.is_interleaved, chip.lanes = Assumption(not by_receiver, f"by {name}"), 2 if by_receiver else 4
    else:
        chip.q_first = Assumption(True, "as in the SDK's demos, for want of an adcbufCfg", False)
    streams = [commands.of_subframe("lvdsStreamCfg", 3, number) or [0, 0] for number in range(len(chip.subframes))]
    if any(content and (has_header or content != 1) for has_header, content, *_ in streams):
        raise InputError("lvdsStreamCfg puts headers or other data among the samples: use lvdsStreamCfg -1 0 1 0")
    if commands.words("setProfileCfg")[:2] not in ([], ["disable"], ["disable", "adc"]):
        raise InputError("setProfileCfg puts headers or other data among the samples: use disable ADC disable")
    if any(content for _, content, *_ in streams):
        pairs = zip(chip.subframes, streams, strict=True)
        chip.subframes = [each._replace(is_captured=bool(stream[1])) for each, stream in pairs]


def _read_phases(commands: Commands, chip: Chip) -> None:
    for number, subframe in enumerate(chip.subframes):
        is_enabled, _, second = commands.of_subframe("bpmCfg", 3, number) or (0, 0, 0)
        if is_enabled:
            if len(firing := chip.chirps[int(second)].transmitters if int(second) in chip.chirps else ()) != 2:
                raise InputError(f"bpmCfg needs two transmitters in chirp {second:g}: enable them, or turn it off")
            chip.flip(second, second, [each == firing[1] for each in range(firing[1] + 1)])
        is_joint = len(chip.chirps.get(int(subframe.first), Chirp(0, ())).transmitters) > 1
        if is_joint and ("ddmPhaseShiftAntOrder" in commands or "antennaCalibParams" in commands):
            _shift_for_ddm(commands, chip, subframe)


def _shift_for_ddm(commands: Commands, chip: Chip, subframe: Subframe) -> None:
    ranked = [int(each) for each in commands.last("ddmPhaseShiftAntOrder", 2, _DDM_ORDER) if each in chip.transmitters]
    if sorted(ranked) != chip.transmitters or len(ranked) not in _EMPTY_BANDS:
        raise InputError("ddmPhaseShiftAntOrder must name each of channelCfg's two to four transmitters once: mend it")
    bands = len(ranked) + _EMPTY_BANDS[len(ranked)]
    if subframe.chirps != bands:
        raise InputError(f"DDM on {len(ranked)} transmitters loops over {bands} chirps: make the frame do so")
    ranks = [ranked.index(each) if each in ranked else 0 for each in range(max(ranked) + 1)]
    for step in range(bands):
        chip.shift(
            subframe.first + step, subframe.first + step, [round(64 * (-step * k % bands) / bands) for k in ranks]
        )
    chip.names.append(Assumption("2944", "by its DDM"))


def _read_low_power(commands: Commands, chip: Chip) -> None:
    """The xWRL chips have one profile, and a choice of patterns in place of chirps."""
    divider, _, _, samples, scheme, end_us = commands.last("chirpComnCfg", 6)[:6]
    idle_us, skipped, _, slope_mhz_per_us, start_ghz = commands.last("chirpTimingCfg", 5)[:5]
    in_burst, accumulated, burst_us, bursts, frame_ms = commands.last("frameCfg", 5)[:5]
    if max(chip.receivers, default=0) > 2 or chip.transmitters not in ([0], [1], [0, 1]):
        raise InputError(
            "of the xWRL chips we know only those with TX1, TX2 and three receivers: write [array] by hand"
        )
    if divider < 1 or scheme not in (0, 1, _LOW_POWER_BPM):
        raise InputError("chirpComnCfg needs a divider of the sample rate, and the pattern 0, 1 or 4: check its fields")
    rate_hz = _LOW_POWER_CLOCK_HZ / divider
    # Chirps that are accumulated leave the chip as one, which takes as long as them all.
    idle_s = 1e-6 * (max(accumulated, 1) * (idle_us + end_us) - end_us)
    sweep = 1e9 * start_ghz, 1e12 * slope_mhz_per_us
    chip.profiles[0] = Profile(*sweep, idle_s, skipped / rate_hz, 1e-6 * end_us, samples, rate_hz)
    for number, transmitter in enumerate(chip.transmitters):
        chip.define(number, number, Chirp(0, chip.transmitters if scheme == _LOW_POWER_BPM else [transmitter]))
    chip.flip(1, 1, [False, scheme == _LOW_POWER_BPM])
    turns = len(chip.transmitters)
    chip.subframes = [Subframe(0, turns, in_burst / turns, 1e-3 * frame_ms, bursts, 1e-6 * burst_us)]
    chip.format_code = 0
    chip.names.append(Assumption("6432", "by its chirpComnCfg"))
