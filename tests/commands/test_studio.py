"""mmWave Studio's files."""

import re

import pytest

from chirptrack import InputError
from chirptrack.config.boards import load_configuration
from tests.support.captures import capture_bytes
from tests.support.chips import assert_echo, edited, heard, settings_of, written
from tests.support.frontend import command
from tests.support.studio import FILES, LOG, LUA, SLOPE_HZ_PER_S, XML, device, export

WORDS = capture_bytes(heard(slope=SLOPE_HZ_PER_S), "dca1000")
CHIRPS = "ar1.ChirpConfig(0, 0, 0, 0, 0, 0, 0, 1, 0, 0)\nar1.ChirpConfig(1, 1, 0, 0, 0, 0, 0, 0, 0, 1)"
BY_CHIP = """status, fuse = ar1.ReadRegister(0xFFFFE214, 0, 31)
if bit_and(fuse, 3) == 0 then partId = 1443 else partId = 1843 end
if partId == 1843 then ar1.LVDSLaneConfig(0, 1, 1, 0, 0, 1, 0, 0) else ar1.LVDSLaneConfig(0, 1, 1, 1, 1, 1, 0, 0) end"""


@pytest.mark.parametrize("name", FILES)
def test_each_gives_the_echo(tmp_path, name):
    config = written(tmp_path, name, FILES[name].replace("\n", "\r\n"))
    assert_echo(result := command("process", written(tmp_path, "b.bin", WORDS), "-c", config, "--board", "1843"))
    assert re.findall("warning: (.{30})", result.stderr) == ["a.xml: it keeps only one chirp"] * (name == "a.xml")


@pytest.mark.parametrize(
    ("captures", "name", "is_found"),
    [
        (["a.bin", "b.bin"], "a_LogFile.txt", True),
        (["a_Raw_0.bin", "b.bin"], "a_LogFile.txt", True),
        (["a.bin", "b.bin"], "a.mmwave.json", True),
        (["renamed.bin"], "a_LogFile.txt", True),
        (["renamed.bin", "a.bin"], "a_LogFile.txt", False),
    ],
)
def test_a_capture_finds_the_file_beside_it_unless_that_may_be_anothers(tmp_path, captures, name, is_found):
    paths = [written(tmp_path, capture, WORDS) for capture in captures]
    written(tmp_path, name, FILES[name])
    if is_found:
        assert_echo(result := command("process", paths[0]))
        assert f"{name}: read as xWR1843BOOST" in result.stderr
    else:
        assert "give --config" in command("process", paths[0]).error


@pytest.mark.parametrize(
    ("name", "changes", "key", "value"),
    [
        ("a_LogFile.txt", {"15,2,1,0,1": "15,2,1,1,1"}, "input.layout", "dca1000-swapped"),
        ("a_LogFile.txt", {"XWR1843": "AR1243", "AR1642": "AR1243"}, "input.layout", "dca1000-4-lane"),
        ("a_LogFile.txt", {"1435384036": "1491308089", "XWR1843": ""}, "waveform.frequency_hz", 60e9 + 7 * 45.0088e6),
        ("a_LogFile.txt", {"1435384036": "1491308089"}, "waveform.frequency_hz", 80e9 + 7 * 60.0118e6),
        ("a_LogFile.txt", {"0,0,0,4,0": "0,2000,0,4,0"}, "dwell.pattern_s", 220e-6),
        ("a_LogFile.txt", {"API:FrameConfig": "API:Other"}, "dwell.period_s", 0.04),
        ("a.lua", {"1, 2, 1, 0)": "1, 2, 1, 1)"}, "input.layout", "dca1000-swapped"),
        ("a.lua", {"1, 2, 1, 0)": "1, 0, 0, 0)"}, "input.adc_bits", 12),
        ("a.xml", {'lane3En" value="0': 'lane3En" value="1'}, "input.layout", "dca1000-4-lane"),
        ("a.mmwave.json", {'"iqSwapSel": 0': '"iqSwapSel": 1'}, "input.layout", "dca1000-swapped"),
        ("a.mmwave.json", {'"0x3"': '"0xF"'}, "input.layout", "dca1000-4-lane"),
    ],
)
def test_each_field_reaches_its_key(tmp_path, name, changes, key, value):
    made, (section, field) = settings_of(written(tmp_path, name, edited(changes, FILES[name]))), key.split(".")
    assert getattr(getattr(made, section), field) == pytest.approx(value)


def test_phases_and_subframes(tmp_path):
    second = {"chirpStartIdx": 1, "chirpEndIdx": 1}
    shift = second | {"tx0PhaseShift": 0, "tx1PhaseShift": 0, "tx2PhaseShift": 32}
    texts = [
        export(device((5, 5), rlBpmChirps=[{"rlBpmChirpCfg_t": second | {"constBpmVal": "0x30"}}])),
        export(device((5, 5), rlRfPhaseShiftCfgs=[{"rlRfPhaseShiftCfg_t": shift}])),
        edited({CHIRPS: "ar1.ChirpConfig(0,1,0,0,0,0,0,1,0,1) ar1.SetPerChirpPhaseShifterConfig(1,1,0,0,32)"}, LUA),
    ]
    for text in texts:
        assert settings_of(written(tmp_path, "a", text)).dwell.transmit_phases_deg == ((0, 0), (0, 180))
    keys = "forceProfileIdx chirpStartIdx numOfChirps numLoops burstPeriodicity_msec chirpStartIdxOffset numOfBurst"
    fields = dict(
        zip([*keys.split(), "numOfBurstLoops", "subFramePeriodicity_msec"], (0, 0, 2, 8, 20, 0, 1, 1, 20), strict=True)
    )
    frames = {"frameSeq": {"numOfSubFrames": 2, "subFrameCfg": [{"rlSubFrameCfg_t": fields}] * 4}}
    script = LUA + f"ar1.AdvanceFrameConfig(2, 1536, {'0, 0, 2, 8, 4000000, 0, 1, 1, 4000000, ' * 4} 0)"
    for text in (export(device(waveformType="advancedFrameChirp", rlAdvFrameCfg_t=frames)), script):
        made = settings_of(f"{written(tmp_path, 'a', text)}:1")
        assert (made.dwell.sweeps, made.dwell.period_s, made.input.skip_bytes) == (8, 0.04, (16 * 1024, 0))


def test_the_chips_name_is_in_a_second_file(tmp_path):
    written(tmp_path, "a.setup.json", '{"mmWaveDevice": "awr1642"}')
    said = command("configure", written(tmp_path, "a.mmwave.json", export(device((1, 2))))).stdout
    assert "xWR1642BOOST (by a.setup.json)" in said
    assert "give the file whose name ends in .mmwave.json" in command("configure", tmp_path / "a.setup.json").error


@pytest.mark.parametrize(
    "changes",
    [
        {"= 60": "= math.floor(-(2 ^ 2) * -30.2 / 2) + 0x0 % 7 --[[ 70 ]]"},
        {"SLOPE = 60": 'local t = {ramp = {slope = 60}; "x"} local SLOPE = #t == 1 and t.ramp["slope"] or 1'},
        {"SLOPE = 60": "SLOPE = 60 do local SLOPE = 1 end if SLOPE > 70 then SLOPE = 2 elseif nil then SLOPE = 3 end"},
        {"SLOPE = 60": 'path = "C:\\ti\\mmwave\\\\a.bin" if os.time() > 0 then SLOPE = 60 else SLOPE = 6e1 end'},
        {"SLOPE = 60": "n = 0 while n < 50 do n = n + 10 end repeat n = n + 5 until n >= 60 SLOPE = n"},
        {CHIRPS: "for i = 0, 9 do if i == 2 then break end ar1.ChirpConfig(i, i, 0, 0, 0, 0, 0, 1 - i, 0, i) end"},
        {CHIRPS: "for i, on in ipairs{{1,0,0}, {0,0,1}} do ar1.ChirpConfig(i-1, i-1, 0, 0, 0, 0, 0, unpack(on)) end"},
        {CHIRPS: "local function f(i, ...) ar1.ChirpConfig(i,i,0,0,0,0,0,...) end f(0,1,0,0) pcall(f,1,0,0,1)"},
        {CHIRPS: f"if ar1.RfInit() ~= 0 then return end function unused() ar1.ChirpConfig(1) end {CHIRPS}"},
        {"SLOPE = 60": "if connected() then SLOPE = 60", "0, 0, 1)\nar1.F": "0, 0, 1) else return end\nar1.F"},
        {"ar1.LVDSLaneConfig(0, 1, 1, 0, 0, 1, 0, 0)": BY_CHIP},
        {
            "SLOPE = 60\n": "",
            "SLOPE": "60",
            "\nar1": "\n[10:00:00] [RadarAPI]: Status: Passed\n[10:00:01] [RadarAPI]: ar1",
        },
    ],
)
def test_a_script_may_work_its_numbers_out(tmp_path, changes):
    plain = load_configuration(written(tmp_path, "a.lua", LUA), "1843")
    assert load_configuration(written(tmp_path, "a.lua", edited(changes, LUA)), "1843") == plain


def test_a_script_is_never_run(tmp_path):
    mark = tmp_path / "mark"
    other = written(tmp_path, "other.lua", "SLOPE = 1")
    text = f'os.execute("touch {mark}") io.open("{mark}", "w"):close() while true do RSTD.Sleep(1) end\n'
    made = settings_of(written(tmp_path, "a.lua", text + edited({"SLOPE = 60": f'SLOPE = 60 dofile("{other}")'}, LUA)))
    assert made.waveform.bandwidth_hz == pytest.approx(32e-6 * SLOPE_HZ_PER_S, rel=1e-5) and not mark.exists()


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.lua", edited({"= 60": "= io.read()"}, LUA), "line 6: the script does not give all the numbers"),
        ("a.lua", edited({"= 60": "= 60 if fast then SLOPE = 70 end"}, LUA), "line 6"),
        ("a.lua", edited({"= 60": "= 60 for i = 1, n do SLOPE = SLOPE + 1 end"}, LUA), "line 6"),
        ("a.lua", edited({"= 60": "= (function() if fast then return 70 end return 60 end)()"}, LUA), "line 6"),
        ("a.lua", LUA + "if fast then ar1.FrameConfig(0, 1, 8, 32, 50, 0, 0, 1) end", "line 10: whether this"),
        ("a.lua", LUA + BY_CHIP, "add --board"),
        ("a.lua", LUA + "if then", "line 10 is not Lua"),
        ("a.lua", LUA + "function f() f() end f()", "nests too deep"),
        ("a.lua", LUA + "for i = 1, 1e99 do end", "loops are too long"),
        ("a.lua", LUA + "ar1.DataPathConfig(513, 0x48848436, 0)", "other data among the samples"),
        ("a.lua", "print(1)", "sets up no profile"),
        ("a.txt", LOG.replace(",64,2000,0,0,30,0,", ""), "ProfileConfig is cut short"),
        ("a.xml", XML[:-30], "not mmWave Studio's XML"),
        ("a.xml", XML.replace("<conf", '<!DOCTYPE a [<!ENTITY b "c">]><conf'), "DOCTYPE"),
        ("a.xml", XML.replace('fchirpEndIdx" value="1', 'fchirpEndIdx" value="2'), "keeps only one chirp"),
        ("a.json", export().replace("77.0", '"high"'), "no plain number for startFreqConst_GHz"),
        ("a.json", export(device(waveformType="continuousWave")), "waveformType continuousWave"),
    ],
    ids=lambda value: value[:24] if "\n" not in value else "",
)
def test_what_cannot_be_known_is_refused_with_the_remedy(tmp_path, name, text, words):
    assert words in command("configure", written(tmp_path, name, text)).error


def test_a_call_that_may_change_the_chirps_unseen_is_named(tmp_path):
    said = command(
        "configure", written(tmp_path, "a.lua", LUA + "ar1.AdvChirpConfig(1) ar1.SetRfTx0BPMMonConfig(1)")
    ).stderr
    assert "we do not read its AdvChirpConfig" in said and "Mon" not in said


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
def test_any_number_may_be_extreme(tmp_path, name):
    text, refusals = FILES[name], 0
    for turn, number in enumerate(re.finditer(r'(?<=[ ,("])\d[\d.]*(?![\d:-])', text)):
        value = ("-1", "0", "99999999999", "1e300", "0.5")[turn % 5]
        try:
            load_configuration(written(tmp_path, name, text[: number.start()] + value + text[number.end() :]))
        except InputError:
            refusals += 1
    assert refusals >= 10


def test_a_script_that_leaves_the_channels_to_another(tmp_path):
    path = written(tmp_path, "a.lua", LUA.replace("ar1.ChanNAdcConfig", "-- "))
    assert "we assume four receivers" in command("configure", path).stderr
    assert settings_of(path) == settings_of(written(tmp_path, "b.lua", LUA))
