"""The stations of the demo `hunt`, in one process."""

from chirptrack import Stream
from chirptrack.offline.demo.hunt import MASTS, scene_at, sections_at
from chirptrack.simulation import Simulator
from chirptrack_clients import Fixes
from tests.support.frontend import command


def hunted(folder, voices, seconds, seed=0):
    """Each fixes message, from samples."""
    for number, mast in enumerate(MASTS):
        scene = scene_at(mast, voices).model_copy(update={"seed": len(MASTS) * seed + number})
        tuning = {"sample_rate_hz": scene.sample_rate_hz, "carrier_hz": scene.carrier_hz}
        stream = Stream(scene.hardware() | sections_at(mast) | {"input": tuning})
        reports = stream.feed(Simulator(scene).read(round(seconds * scene.sample_rate_hz)))
        (folder / mast.name).write_bytes(b"\n".join(report.json("tracks") for report in reports))
    lines = command("fuse", *(folder / mast.name for mast in MASTS)).stdout.splitlines()
    return list(map(Fixes.model_validate_json, lines))
