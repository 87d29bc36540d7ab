"""A real Dask scheduler and workers, as processes on loopback."""

import socket
import subprocess
import sys

from tests.support.service import free_port, wait_until


def make_certificate(folder, name, openssl="openssl"):
    """(certificate, key): self-signed, so it is its own authority."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}-key.pem"
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name}"
    subprocess.run([openssl, *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    return certificate, key


class Cluster:
    """`tls` is a result of `make_certificate`. Nothing runs until it is started."""

    def __init__(self, folder, tls=None):
        self._folder, self._port, self._processes = folder, free_port(), []
        self.address = f"{'tls' if tls else 'tcp'}://127.0.0.1:{self._port}"
        self._common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        if tls:
            self._common += ["--protocol", "tls", "--tls-ca-file", tls[0], "--tls-cert", tls[0], "--tls-key", tls[1]]

    def start_scheduler(self):
        scheduler = self._start("scheduler", "--port", self._port)
        wait_until(self._is_listening, "the scheduler")
        return scheduler

    def start_worker(self):
        """Without a nanny, so that a killed worker stays dead."""
        return self._start("worker", self.address, "--no-nanny", "--nthreads", 1, "--local-directory", self._folder)

    def _start(self, role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *self._common]
        with (self._folder / f"dask-{len(self._processes)}.log").open("wb") as log:
            self._processes.append(subprocess.Popen(list(map(str, command)), stdout=log, stderr=log))
        return self._processes[-1]

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for process in self._processes:
            process.kill()
            process.wait()
