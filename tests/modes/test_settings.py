"""Each mode has its own defaults, limits and keys."""

import numpy as np
import pytest

import chirptrack
from chirptrack.config import Settings
from tests.support.frontend import command
from tests.support.modes import EXAMPLES
from tests.support.service import write_config


def echoes(warn=pytest.fail, **estimator):
    example = EXAMPLES["dwells"]
    [report] = chirptrack.Stream(example.config(estimator=estimator), warn=warn).feed(example.samples()[:, :16384])
    return len(report.detections.sources)


def test_a_dwell_takes_a_count_beyond_that_of_a_block():
    assert echoes(sources=20, warn=print) == 20 < echoes()


@pytest.mark.parametrize(("name", "key", "count"), [("chirps", "sources", 20), ("dwells", "max_sources", 1025)])
def test_a_count_beyond_the_modes_limit_is_refused(name, key, count):
    with pytest.raises(chirptrack.InputError, match=rf"estimator.{key} = {count}: .* 1 to (16|1024)$"):
        chirptrack.Stream(EXAMPLES[name].config(estimator={key: count}))


def test_writing_out_the_defaults_changes_nothing():
    defaults = Settings(**EXAMPLES["dwells"].config()).estimator.model_dump(exclude={"seed", "reject_dc"})
    assert echoes(**defaults) == echoes() > 16


def test_a_blocks_limit_in_a_dwell_is_kept_to_with_a_warning():
    warnings = []
    assert echoes(warnings.append, max_sources=8) == 8
    assert warnings[0].startswith("estimator.max_sources = 8 suits chirps")


@pytest.mark.parametrize(
    ("name", "section", "key", "value"),
    [
        ("dwells", "window", "snapshots", 256),
        ("dwells", "conditioning", "remove_dc", True),
        ("dwells", "tracking", "follow_jumps", False),
        ("ramps", "window", "hop", 64),
        ("chirps", "tracking", "object_size_m", 2),
    ],
)
def test_check_warns_of_a_key_that_does_nothing(name, section, key, value, tmp_path):
    config = write_config(tmp_path / "c.toml", EXAMPLES[name].config(**{section: {key: value}}))
    assert (
        f"warning: {section}.{key} does nothing in the mode {name}" in command("serve", "-c", config, "--check").stdout
    )


def test_the_sparse_method_gives_its_own_name():
    array = chirptrack.Array([[0, 0], [0, 3], [2, 1], [-1, 2]], speed_m_s=343)
    block = np.random.default_rng(0).standard_normal((4, 8192)).view(complex)
    assert chirptrack.Estimator(array, 96_000, 50_000).estimate(block).method == "sparse"


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_mounting_counts_in_every_mode_since_true_bearings_need_it(name, tmp_path):
    config = write_config(tmp_path / "c.toml", EXAMPLES[name].config(platform={"yaw_deg": 90}))
    assert command("serve", "-c", config, "--check").stdout == f"{config} is valid\n"
