"""Ingest and down-conversion at SDR rates, through the whole service, with the sender on the same machine.

python -m tests.benchmarks.service_ingest [SECONDS]
"""

import sys

import psutil

from tests.support.targets import MAX_PROCESS_MB, example, peak_mb, report

KRAKEN = {
    "array": {"sensors": 5, "spacing_m": None, "radius_m": 0.2, "field_of_view_deg": None},
    "input": {"datatype": "cf32_le", "sample_rate_hz": 2.4e6, "carrier_hz": 433.9e6},
    "downconvert": {"center_hz": 434.1e6, "decimation": 48},
    "window": {"snapshots": 512, "hop": 512},
}
CASES = {
    "5 x 2.4 MS/s cf32": (KRAKEN, None),
    "5 x 2.4 MS/s cf32 in Heimdall's 42 MB frames": (KRAKEN, 1 << 20),
    # With no hop to skip over, every sample passes through the filters.
    "8 x 10 MS/s ri16": ({"downconvert": {"decimation": 200}, "window": {"hop": 512}}, None),
}


def run(name, sections, frame_snapshots, seconds):
    from chirptrack.offline.benchmark.rig import Rig
    from chirptrack.offline.benchmark.workload import Workload

    workload = Workload(example("radar", **sections), sources=2, frame_snapshots=frame_snapshots)
    rate_hz = workload.band.input_rate_hz
    with Rig(workload) as rig:
        children = psutil.Process().children(recursive=True)
        [ingest] = [child for child in children if "chirptrack.realtime.runtime.ingest" in child.cmdline()]
        ingest.cpu_percent()
        trial = rig.pace(seconds, rate_hz)
        core_percent, memory_mb = ingest.cpu_percent(), max(map(peak_mb, children))
        missing = rig.metric("input_missing_snapshots_total")[""]
    # The sender waits rather than drops, so falling behind shows in its rate and in the latency.
    pace, slowest_s = trial.sample_rate_hz / rate_hz, trial.latency_s(1)
    description = (
        f"{name} for {seconds:g} s: {len(trial.latencies_s)} blocks, {trial.lost_blocks} lost, {missing:.0f} snapshots "
        f"missing, sent at {pace:.3f}x real time, slowest block {1e3 * slowest_s:.0f} ms, "
        f"ingest {core_percent:.0f} % of a core, largest process {memory_mb:.0f} MB"
    )
    return description, not (
        trial.lost_blocks or missing
    ) and pace > 0.995 and slowest_s < 1 and memory_mb < MAX_PROCESS_MB


if __name__ == "__main__":
    seconds = float(sys.argv[1]) if sys.argv[1:] else 60
    report(*(run(name, *case, seconds) for name, case in CASES.items()))
