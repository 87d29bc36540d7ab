"""From launch to /readyz with the kernels cached, and from SIGTERM to exit with the workers overloaded.

python -m tests.benchmarks.service_start
"""

import statistics
import tempfile
import time

from tests.support.service import Service, run_command
from tests.support.targets import report
from tests.support.wire import paper_blocks

ROUNDS = 5


def start_and_stop_s(folder):
    [block] = paper_blocks(1)
    launch_s = time.monotonic()
    with Service(folder, {"workers": {"count": 2}}) as service:
        sender = service.sender()
        sender.send(block)
        service.wait(lambda: service.get("/readyz")[0] == 200)
        start_s = time.monotonic() - launch_s
        for _ in range(10_000):
            sender.send(block)
        signal_s = time.monotonic()
        assert service.stop() == 0
        return start_s, time.monotonic() - signal_s


if __name__ == "__main__":
    run_command("compile", timeout_s=900, check=True)
    with tempfile.TemporaryDirectory() as folder:
        starts_s, stops_s = zip(*(start_and_stop_s(folder) for _ in range(ROUNDS)), strict=True)
    report(
        (f"ready in {statistics.median(starts_s):.1f} s, at worst {max(starts_s):.1f} (at most 5)", max(starts_s) <= 5),
        (f"stopped in {statistics.median(stops_s):.1f} s, at worst {max(stops_s):.1f} (at most 3)", max(stops_s) <= 3),
    )
