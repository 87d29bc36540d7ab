import time

import numpy as np
import pytest

from chirptrack.maths.estimation.result import Interferer
from chirptrack.realtime.monitoring.figures import Interference
from chirptrack.realtime.monitoring.interference import InterferenceWatch
from tests.support.blocks import noise
from tests.support.impairments import arriving
from tests.support.service import Service
from tests.support.terminal import Terminal
from tests.support.tracking import detections_of

CLEAN = {}
JAMMER = {"interference_db": 20.0, "interferers": (Interferer(-35.2, 0.1, 20.0),)}


def reviewed(*blocks, watch=None):
    watch = watch or InterferenceWatch()
    for fields in blocks:
        watch.add(detections_of(**fields))
    watch.review()
    return watch


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (JAMMER, "20 dB over the noise; an interferer at -35 degrees"),
        ({"interference_db": 12.0}, "12 dB over the noise; look for clicks or a noisy channel"),
        ({"interference_db": 6.0, "blanked_fraction": 0.25}, "25 % of the snapshots"),
    ],
)
def test_the_complaint_names_the_cause(fields, words):
    assert words in reviewed(fields).figures.complaint


def test_one_bad_block_in_many_is_no_jamming():
    watch = reviewed(JAMMER | {"blanked_fraction": 0.5}, *[CLEAN] * 9)
    assert watch.figures == Interference(2.0, 0.05, 0, None)


def test_expected_clutter_is_no_jamming_but_a_jammer_beside_it_is():
    assert reviewed({"interference_db": 40.0}, watch=InterferenceWatch(True)).figures.complaint is None
    assert "20 dB" in reviewed(JAMMER | {"interference_db": 40.0}, watch=InterferenceWatch(True)).figures.complaint


def test_the_figures_stand_between_slow_blocks_and_clear_when_the_jammer_or_the_data_stops():
    assert reviewed(watch=reviewed(JAMMER)).figures.interferers == 1
    assert reviewed(CLEAN, watch=reviewed(JAMMER)).figures == Interference()
    (watch := reviewed(JAMMER)).review(has_data=False)
    assert watch.figures == Interference()


def test_a_jammed_service_looks_different_from_an_empty_scene(tmp_path):
    random = np.random.default_rng(0)

    def status_once(wanted, jammer_amplitude):
        def check():
            sender.send(
                (noise(random, 8, 128) + jammer_amplitude * arriving(noise(random, 384), 30)).astype(np.complex64)
            )
            time.sleep(0.1)
            return wanted(status := service.listener.messages["status"][-1]) and status

        return service.wait(check)

    with Service(tmp_path) as service, Terminal("listen", "--config", service.config) as terminal:
        sender = service.sender()
        quiet = status_once(lambda status: status["blocks_per_s"], 0)
        assert (quiet["jammed"], quiet["interference_db"], quiet["calibration_age_s"]) == (False, 0, None)
        terminal.wait_for("No tracks")
        jammed = status_once(lambda status: status["interference_db"] > 19 and "jammed" in status["reason"], 10)
        assert (jammed["health"], jammed["ready"], jammed["interferers"], jammed["tracks"]) == ("degraded", True, 1, 0)
        assert "an interferer at 30 degrees" in jammed["reason"]
        status_once(lambda _: service.metric("chirptrack_jammed") == service.metric("chirptrack_interferers") == 1, 10)
        status_once(lambda _: "Interferer" in terminal.text, 10)
        assert not status_once(lambda status: status["health"] == "ok", 0)["jammed"]
