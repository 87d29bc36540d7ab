from chirptrack.config import Settings
from chirptrack.modes import mode_of


def test_sound_at_the_speed_of_light_is_noticed():
    microphones = {"sensors": 4, "spacing_m": 0.04}
    (warning,) = mode_of(Settings(array=microphones)).array_warnings((4000, 2000))
    assert "check array.speed_m_s" in warning
    assert mode_of(Settings(array=microphones | {"speed_m_s": 343})).array_warnings((4000, 2000)) == []
    assert mode_of(Settings(array=microphones)).array_warnings(None) == []
