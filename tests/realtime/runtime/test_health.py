from chirptrack.config import Settings
from chirptrack.realtime.runtime.health import array_warnings


def test_sound_at_the_speed_of_light_is_noticed():
    microphones = {"sensors": 4, "spacing_m": 0.04}
    (warning,) = array_warnings(Settings(array=microphones), (4000, 2000))
    assert "check array.speed_m_s" in warning
    assert array_warnings(Settings(array=microphones | {"speed_m_s": 343}), (4000, 2000)) == []
    assert array_warnings(Settings(array=microphones), None) == []
