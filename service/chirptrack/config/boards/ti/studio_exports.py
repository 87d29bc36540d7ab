"""The settings that mmWave Studio saves: its .mmwave.json, and its older XML."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from chirptrack.config.boards.setup import Assumption
from chirptrack.config.boards.ti.chip import Chip, Chirp, Profile, Subframe, antennas_in, cascaded, shifter_phases_deg
from chirptrack.config.files import read_table
from chirptrack.errors import InputError

_JSON_PROFILE = (
    "startFreqConst_GHz freqSlopeConst_MHz_usec idleTimeConst_usec adcStartTimeConst_usec rampEndTime_usec "
    "numAdcSamples digOutSampleRate"
)
_JSON_ADDITIONS = "startFreqVar_MHz freqSlopeVar_KHz_usec idleTimeVar_usec adcStartTimeVar_usec"
_JSON_SUBFRAME = (
    "forceProfileIdx chirpStartIdx numOfChirps numLoops burstPeriodicity_msec chirpStartIdxOffset numOfBurst "
    "numOfBurstLoops subFramePeriodicity_msec"
)
_XML_PROFILE = (
    "startFreqConst freqSlopeConst idleTimeConst adcStartTimeConst rampEndTime numAdcSamples digOutSampleRate"
)
_XML_ADDITIONS = "startFreqVar freqSlopeVar idleTimeVar adcStartTimeVar"


class _Fields:
    """A table in either file. What is absent is empty."""

    def __init__(self, name: str, values: Any) -> None:
        self._name, self.values = name, values if isinstance(values, dict) else {}

    def table(self, key: str) -> "_Fields":
        return _Fields(key, self.values.get(key))

    def each(self, key: str, inner: str) -> list["_Fields"]:
        entries = self.values.get(key, [])
        return [_Fields(key, entry).table(inner) for entry in (entries if isinstance(entries, list) else [entries])]

    def number(self, key: str, default: float | None = None) -> float:
        text = str(self.values.get(key, default)).strip().replace(",", ".")  # as Windows writes it in many countries
        try:
            value = float(int(text, 16) if text.lower().startswith("0x") else text)
        except (ValueError, OverflowError):
            value = math.nan
        if not abs(value) < 1e12:
            raise InputError(f"{self._name} has no plain number for {key}: save the file from mmWave Studio again")
        return value

    def numbers(self, keys: str, default: float | None = None) -> list[float]:
        return [self.number(key, default) for key in keys.split()]

    def series(self, pattern: str) -> list[float]:
        """Of the keys that differ only in a digit. Some count from 0, and some from 1."""
        return [self.number(key) for key in sorted(self.values) if re.fullmatch(pattern, key)]

    def enabled(self, pattern: str) -> list[int]:
        return [number for number, is_on in enumerate(self.series(pattern)) if is_on]


def read_json(table: dict[str, Any], path: Path) -> Chip:
    devices = table.get("mmWaveDevices")
    if not isinstance(devices, list) or not devices:
        raise InputError("it lists no mmWaveDevices: give the file whose name ends in .mmwave.json")
    fields = [_Fields("mmWaveDevices", device) for device in devices]
    chip = cascaded({int(each.number("mmWaveDeviceId", place)): _device(each) for place, each in enumerate(fields)})
    # Studio names the chip only in a second file.
    other = path.with_name(re.sub(r"(?i)(\.mmwave)?\.json$", "", path.name) + ".setup.json")
    if len(devices) == 1 and other.is_file():
        chip.names.append(Assumption(str(read_table(other).get("mmWaveDevice")), f"by {other.name}", False))
    return chip


def _device(device: _Fields) -> Chip:
    chip, radio, capture = Chip(), device.table("rfConfig"), device.table("rawDataCaptureConfig")
    chip.receivers, chip.transmitters = map(antennas_in, radio.table("rlChanCfg_t").numbers("rxChannelEn txChannelEn"))
    chip.bits_code, chip.format_code = radio.table("rlAdcOutCfg_t").table("fmt").numbers("b2AdcBits b2AdcOutFmt")
    for each in radio.each("rlProfiles", "rlProfileCfg_t"):
        phases_deg = shifter_phases_deg(each.number("txPhaseShifter", 0))
        chip.profiles[each.number("profileId", 0)] = Profile.typed(each.numbers(_JSON_PROFILE), phases_deg)
    for each in radio.each("rlChirps", "rlChirpCfg_t"):
        first, last, profile, mask = each.numbers("chirpStartIdx chirpEndIdx profileId txEnable")
        chip.define(first, last, Chirp.typed(profile, antennas_in(mask), each.numbers(_JSON_ADDITIONS, 0)))
    for each in radio.each("rlBpmChirps", "rlBpmChirpCfg_t"):
        first, last, code = each.numbers("chirpStartIdx chirpEndIdx constBpmVal")
        chip.flip(first, last, [int(code) >> 2 * number + 1 & 1 for number in range(4)])  # two bits each: off, and on
    for each in radio.each("rlRfPhaseShiftCfgs", "rlRfPhaseShiftCfg_t"):
        chip.shift(each.number("chirpStartIdx"), each.number("chirpEndIdx"), each.series(r"tx\dPhaseShift"))
    _read_frames(radio, chip)
    if "iqSwapSel" in (data_format := capture.table("rlDevDataFmtCfg_t")).values:
        chip.q_first = Assumption(bool(data_format.number("iqSwapSel")), "by iqSwapSel")
    chip.adds_data = capture.table("rlDevDataPathCfg_t").number("transferFmtPkt0", 1) > 1
    if mask := capture.table("rlDevLaneEnable_t").number("laneEn", 0):
        chip.lanes = 4 if mask > 0b11 else 2
    return chip


def _read_frames(radio: _Fields, chip: Chip) -> None:
    kind = str(radio.values.get("waveformType", "legacyFrameChirp"))
    if kind == "advancedFrameChirp":
        sequence = radio.table("rlAdvFrameCfg_t").table("frameSeq")
        subframes = sequence.each("subFrameCfg", "rlSubFrameCfg_t")[: int(sequence.number("numOfSubFrames"))]
        is_forced = bool(sequence.number("forceProfile", 0))
        chip.subframes = [Subframe.advanced(each.numbers(_JSON_SUBFRAME), 1e-3, is_forced) for each in subframes]
    elif kind in ("legacyFrameChirp", "singleFrameChirp"):
        keys = "chirpStartIdx chirpEndIdx numLoops framePeriodicity_msec"
        first, last, loops, period_ms = radio.table("rlFrameCfg_t").numbers(keys)
        chip.frame(first, last, loops, 1e-3 * period_ms)
    else:
        raise InputError(f"we cannot process the waveformType {kind[:40]}: use frames of ordinary chirps")


def read_xml(text: str) -> Chip:
    try:
        if "<!DOCTYPE" in text:  # which could define text that grows without bound
            raise ElementTree.ParseError("it has a DOCTYPE")
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"this is not mmWave Studio's XML ({error}): save it again") from None

    def every(name: str) -> list[_Fields]:
        sections = root.iter(name := f"apiname_{name}_cfg")
        return [_Fields(name, {str(each.get("name")): each.get("value") for each in one}) for one in sections]

    if not all(map(every, ("channel", "adc", "profile", "chirp", "frame"))):
        raise InputError("it lacks mmWave Studio's channels, ADC, profile, chirp or frame: save it again")
    chip, channels, adc, frame = Chip(), every("channel")[-1], every("adc")[-1], every("frame")[-1]
    chip.receivers, chip.transmitters = channels.enabled(r"rx\dEn"), channels.enabled(r"tx\dEn")
    chip.bits_code, chip.format_code = adc.numbers("bitsVal formatVal")
    chip.q_first = Assumption(bool(adc.number("IQSwap", 0)), "by IQSwap")
    chip.adds_data = any(each.number("dataCfgFmt0", 0) for each in every("datapath"))
    for each in every("lvdslane"):
        chip.lanes = 4 if max(each.enabled(r"lane\dEn"), default=0) > 1 else 2
    for each in every("profile"):
        phases_deg = each.series(r"tx\dPhaseShifter")
        chip.profiles[each.number("pprofileId", 0)] = Profile.typed(each.numbers(_XML_PROFILE), phases_deg)
    for each in every("chirp"):
        profile = each.number("cprofileId", 0) if len(chip.profiles) > 1 else next(iter(chip.profiles))
        chirp = Chirp.typed(profile, each.enabled(r"tx\dEnable"), each.numbers(_XML_ADDITIONS, 0))
        chip.define(each.number("chirpStartIdx"), each.number("chirpEndIdx"), chirp)
    first, last, loops, period_ms = frame.numbers("fchirpStartIdx fchirpEndIdx loopCount periodicity")
    chip.frame(first, last, loops, 1e-3 * period_ms)
    _guess_other_chirps(chip, range(int(first), int(last) + 1))
    return chip


def _guess_other_chirps(chip: Chip, loop: range) -> None:
    """The XML keeps only the chirp that was on the screen. Mostly the other transmitters each had a turn, in order."""
    known = [chirp for number, chirp in chip.chirps.items() if number in loop]
    if len(known) == len(loop):
        return
    unused = [each for each in chip.transmitters if not any(each in chirp.transmitters for chirp in known)]
    remedy = "give the capture's LogFile.txt or .mmwave.json"
    if not known or len(known) + len(unused) != len(loop):
        raise InputError(f"mmWave Studio's XML keeps only one chirp, and the frame has {len(loop)}: {remedy}")
    for number, transmitter in zip([each for each in loop if each not in chip.chirps], unused, strict=True):
        chip.define(number, number, known[0]._replace(transmitters=[transmitter]))
    order = ", ".join("+".join(f"TX{each + 1}" for each in chip.chirps[number].transmitters) for number in loop)
    chip.warnings.append(f"it keeps only one chirp, so the order {order} is a guess: to be sure, {remedy}")
