"""From samples to fixes, on the demo's scene. tests/docs runs the demo itself."""

import pytest

from chirptrack.offline.demo.hunt import MASTS, VOICES, scene_at
from tests.support.hunt import hunted
from tests.support.stations import coordinates, is_covered, miss_m, sight


@pytest.mark.parametrize("mast", MASTS, ids=lambda mast: mast.name)
def test_a_station_hears_each_voice_from_where_it_is(mast):
    trues_deg = [sight(coordinates(mast.place_m), coordinates(voice.place_m))[0] for voice in VOICES]
    heard_deg = [(target.doa_deg + mast.heading_deg) % 360 for target in scene_at(mast).targets]
    assert heard_deg == pytest.approx(trues_deg, abs=1e-3)


def test_three_stations_4_km_apart_place_three_voices_within_40_m(tmp_path):
    messages = hunted(tmp_path, VOICES, seconds=2)
    assert {fix.id for message in messages for fix in message.fixes} == {1, 2, 3}
    for voice in VOICES:
        fix = min(messages[-1].fixes, key=lambda fix: abs(miss_m(fix, voice.place_m)))
        assert abs(miss_m(fix, voice.place_m)) < 40 and is_covered(fix, voice.place_m) and len(fix.stations) == 3
        assert fix.frequency_hz == pytest.approx(voice.frequency_hz, abs=2e3)
