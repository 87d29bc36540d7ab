import numpy as np
import pytest

from chirptrack import InputError
from chirptrack.simulation import Scene, Simulator, load_scene
from tests.support.dwells import CHIP, PULSED, Reflector


def scene_for(rig, targets, **others):
    table = rig.table()
    return Scene(
        **{name: table[name] for name in ("array", "waveform", "dwell")}, **table["input"], targets=targets, **others
    )


@pytest.mark.parametrize(("rig", "range_m", "velocity_m_s"), [(CHIP, 9.0, -4.0), (PULSED, 9000.0, 80.0)])
def test_a_point_is_the_echo_that_the_physics_gives(rig, range_m, velocity_m_s):
    target = {"range_m": range_m, "radial_velocity_m_s": velocity_m_s, "doa_deg": 25, "snr_db": 80}
    simulator = Simulator(scene_for(rig, [target]))
    samples = simulator.read(rig.ramps * rig.samples)
    [truth] = simulator.truth(((rig.ramps - 1) * rig.interval_s + rig.sweep_s) / 2)
    expected = rig.block(rig.echo(Reflector(truth.range_m, truth.radial_velocity_m_s, truth.doa_deg, 0)))
    assert (truth.radial_velocity_m_s, truth.doa_deg) == pytest.approx((velocity_m_s, 25))
    assert abs(np.vdot(expected, samples)) / np.linalg.norm(samples) > 0.999


@pytest.mark.parametrize("name", ["traffic", "pulsed"])
def test_the_samples_do_not_depend_on_how_they_are_read(name):
    whole, pieces = Simulator(load_scene(name)), Simulator(load_scene(name))
    parts = [pieces.read(count) for count in (5, 16_000, 379, 20_000)]
    np.testing.assert_array_equal(np.hstack(parts), whole.read(36_384))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[clutter]\nscatterers = 3", "clutter. is for dwells"),
        ("[[targets]]\ndoa_deg = 0\nfrequency_hz = 450\nlength_m = 4", "length_m is for dwells"),
    ],
)
def test_a_dwells_keys_need_a_dwell(tmp_path, text, words):
    (path := tmp_path / "scene.toml").write_text(f"sample_rate_hz = 100\n[array]\nsensors = 2\nspacing_m = 1\n{text}")
    with pytest.raises(InputError, match=words):
        load_scene(path)
