"""The radar of `captures.CFG` in each of mmWave Studio's files, with I first and the slope rounded."""

import json

LOG = (
    """01-Jan-2026 10:00:00: IsFPGA:,0,0,
01-Jan-2026 10:00:01: API:select_chip_version,XWR1843,0,
01-Jan-2026 10:00:01: API:select_chip_version,AR1642,0,
01-Jan-2026 10:00:02: API:ChannelConfig,5,15,0,
01-Jan-2026 10:00:02: API:AdcOutConfig,2,1,0,
01-Jan-2026 10:00:02: API:DataFmtConfig,15,2,1,0,1,0,
01-Jan-2026 10:00:03: API:LaneConfig,3,0,
01-Jan-2026 10:00:04: API:ProfileConfig,0,1435384036,10000,600,6000,0,0,621,0,256,10000,0,0,30,0,
01-Jan-2026 10:00:05: API:ProfileConfig,0,1435384036,6000,700,4000,0,0,1243,100,64,2000,0,0,30,0,
01-Jan-2026 10:00:06: API:ChirpConfig,0,0,0,0,0,0,0,1,0,
01-Jan-2026 10:00:06: API:ChirpConfig,1,1,0,0,0,0,0,4,0,
01-Jan-2026 10:00:07: API:FrameConfig,0,1,8,16,10000000,0,128,0,
01-Jan-2026 10:00:07: API:AdvancedFrameConfig,1,0,0,0,1,16,8000000,0,1,1,8000000,"""
    + "0," * 44
)

LUA = """-- ar1.ProfileConfig(0, 60, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 0, 1, 1, 0, 0, 30)
SLOPE = 60
ar1.SelectChipVersion("XWR1843")
ar1.ChanNAdcConfig(1, 0, 1, 1, 1, 1, 1, 2, 1, 0)
ar1.LVDSLaneConfig(0, 1, 1, 0, 0, 1, 0, 0)
ar1.ProfileConfig(0, 77, 60, 7, 40, 0, 0, 0, 0, 0, 0, SLOPE, 1, 64, 2000, 0, 0, 30)
ar1.ChirpConfig(0, 0, 0, 0, 0, 0, 0, 1, 0, 0)
ar1.ChirpConfig(1, 1, 0, 0, 0, 0, 0, 0, 0, 1)
ar1.FrameConfig(0, 1, 8, 16, 50, 0, 0, 1)
"""

_SECTIONS = {
    "channel": "tx2En=1 tx0En=1 tx1En=0 rx0En=1 rx1En=1 rx2En=1 rx3En=1",
    "adc": "bitsVal=2 IQSwap=0 formatVal=1",
    "lvdslane": "lane4En=0 lane3En=0 lane2En=1 lane1En=1",
    "profile": "pprofileId=0 startFreqConst=77.0 freqSlopeConst=60,012 idleTimeConst=60 adcStartTimeConst=7 "
    "rampEndTime=40 numAdcSamples=64 digOutSampleRate=2000 tx1PhaseShifter=0",
    "chirp": "chirpStartIdx=1 chirpEndIdx=1 cprofileId=0 tx3Enable=1 tx1Enable=0 tx2Enable=0 idleTimeVar=0",
    "frame": "fchirpStartIdx=0 fchirpEndIdx=1 loopCount=16 periodicity=50",
}
XML = '<?xml version="1.0" encoding="utf-8" ?>\n<configuration>\n'
for _name, _pairs in _SECTIONS.items():
    _lines = ['<param name="{}" value="{}" />\n'.format(*pair.split("=")) for pair in _pairs.split()]
    XML += f"<apiname_{_name}_cfg>\n{''.join(_lines)}</apiname_{_name}_cfg>\n"
XML += "</configuration>\n"


def device(masks=(1, 4), number=0, loops=16, **radio):
    profile = {"profileId": 0, "startFreqConst_GHz": 77.0, "freqSlopeConst_MHz_usec": 60.012001, "numAdcSamples": 64}
    profile |= {"idleTimeConst_usec": 60, "adcStartTimeConst_usec": 7, "rampEndTime_usec": 40, "digOutSampleRate": 2000}
    chirps = [{"chirpStartIdx": n, "chirpEndIdx": n, "profileId": 0, "txEnable": hex(m)} for n, m in enumerate(masks)]
    frame = {"chirpStartIdx": 0, "chirpEndIdx": len(masks) - 1, "numLoops": loops, "framePeriodicity_msec": 50.0}
    usual = {
        "waveformType": "legacyFrameChirp",
        "rlChanCfg_t": {"rxChannelEn": "0xF", "txChannelEn": "0x7"},
        "rlAdcOutCfg_t": {"fmt": {"b2AdcBits": 2, "b2AdcOutFmt": 1}},
        "rlProfiles": [{"rlProfileCfg_t": profile}],
        "rlChirps": [{"rlChirpCfg_t": chirp} for chirp in chirps],
        "rlFrameCfg_t": frame,
    }
    capture = {"rlDevDataFmtCfg_t": {"iqSwapSel": 0, "chInterleave": 1}, "rlDevLaneEnable_t": {"laneEn": "0x3"}}
    return {"mmWaveDeviceId": number, "rfConfig": usual | radio, "rawDataCaptureConfig": capture}


def export(*devices):
    return json.dumps({"mmWaveDevices": devices or [device()]}, indent=1)


SLOPE_HZ_PER_S = 1243 * 48.2798e9
FILES = {"a_LogFile.txt": LOG, "a.lua": LUA, "a.xml": XML, "a.mmwave.json": export()}
