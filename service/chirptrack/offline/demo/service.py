"""A real `chirptrack serve` as the demo's child."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from chirptrack.config.core import HttpSettings, OutputSettings
from chirptrack.config.settings import ENVIRONMENT_PREFIX
from chirptrack.errors import InputError
from chirptrack.offline.demo.shows import Show
from chirptrack.realtime.workers.children import die_with_parent
from chirptrack.simulation import Scene
from chirptrack.sockets import free_ports

_HOST = "127.0.0.1"
_STOP_TIMEOUT_S = 5.0


class ServiceExited(InputError):
    """The child ended without being asked to."""


@dataclass(frozen=True)
class ChildService:
    output_endpoint: str
    url: str
    process: subprocess.Popen
    log: Path

    def check(self) -> None:
        if self.process.poll() is not None:
            last_words = self.log.read_text(errors="replace").strip().splitlines()[-1:]
            cause = last_words[0].removeprefix("error: ") if last_words else f"exit status {self.process.returncode}"
            raise ServiceExited(f"the demo's service stopped: {cause}")


@contextlib.contextmanager
def running_service(scene: Scene, show: Show, input_endpoint: str, usual_ports: bool) -> Iterator[ChildService]:
    """With `usual_ports`, it takes the default ports if they are free, so that `listen` finds it unaided."""
    wishes = [int(OutputSettings().endpoint.rpartition(":")[2]), HttpSettings().port] if usual_ports else [0, 0]
    output_port, http_port = free_ports(wishes)
    output_endpoint = f"tcp://{_HOST}:{output_port}"
    configuration = {
        **scene.hardware(),
        "input": {"endpoint": input_endpoint, "sample_rate_hz": scene.sample_rate_hz, "carrier_hz": scene.carrier_hz},
        "conditioning": {"conjugate": scene.conjugate},
        **show.sections,
        "output": {"endpoint": output_endpoint},
        "http": {"host": _HOST, "port": http_port},
        "log": {"level": "warning"},
    }
    # Overrides that are meant for the user's own service would misdirect this one.
    environment = {key: value for key, value in os.environ.items() if not key.upper().startswith(ENVIRONMENT_PREFIX)}
    with TemporaryDirectory(prefix="chirptrack-demo-") as folder:
        config, log = Path(folder, "config.json"), Path(folder, "log")
        config.write_text(json.dumps(configuration))
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "chirptrack", "serve", "--config", str(config)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment,
                process_group=0,  # Ctrl-C is for the demo, which then stops the service
                preexec_fn=functools.partial(die_with_parent, os.getpid(), signal.SIGTERM),
            )
        try:
            yield ChildService(output_endpoint, f"http://{_HOST}:{http_port}/", process, log)
        finally:
            process.terminate()
            try:
                process.wait(_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
