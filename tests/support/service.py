"""A real `chirptrack serve` on free loopback ports, with a subscriber and a sender.

    with Service(tmp_path, {"estimator": {"order": 2}}) as service:     # returns once the input is open
        sender = service.sender()                                      # a connected FramePublisher
        sender.send(samples)
        detections = service.wait_for("detections", count=3)
        assert service.metric("chirptrack_blocks_total", outcome="estimated") == 3

Sections are merged, key by key, over `SONAR`; a value of None removes a key.
"""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from collections import deque
from pathlib import Path

import psutil
import zmq
from prometheus_client.parser import text_string_to_metric_families

from chirptrack_clients.publisher import FramePublisher

SONAR = {
    "array": {"sensors": 8, "spacing_m": 1.5, "speed_m_s": 1500},
    "input": {"sample_rate_hz": 100, "carrier_hz": 450},
    "window": {"snapshots": 128},
    "estimator": {"order": 4},
    # A long wait, so that a busy test machine neither sheds nor skips refinement.
    "workers": {"count": 1, "max_wait_s": 120, "timeout_s": 60},
}
COMMAND = (sys.executable, "-m", "chirptrack")
TIMEOUT_S = 60
START_TIMEOUT_S = 600  # the first start compiles

# Without cached bytecode, each of the tests' many processes spends a quarter of its start compiling our source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# A shell's background job ignores Ctrl-C, and `nohup` SIGHUP, and so would every process that a test sends them to.
for _number in (signal.SIGINT, signal.SIGHUP):
    if signal.getsignal(_number) == signal.SIG_IGN:
        signal.signal(_number, lambda *_: None)

_handed_out = set()
_http = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    """Below the range from which the system picks ports, so that no connection takes it before it is bound."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in _handed_out:
                _handed_out.add(port)
                return port


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def wait_until(condition, what="the condition", timeout_s=TIMEOUT_S):
    """The condition's first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def merged(*layers):
    sections = {}
    for layer in layers:
        for name, keys in (layer or {}).items():
            sections[name] = {key: value for key, value in (sections.get(name, {}) | keys).items() if value is not None}
    return sections


def _as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {_as_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(value, default=str)


def write_config(path, sections):
    lines = []
    for name, keys in sections.items():
        lines += [f"[{name}]", *(f"{key} = {_as_toml(value)}" for key, value in keys.items()), ""]
    Path(path).write_text("\n".join(lines))
    return Path(path)


def run_command(*arguments, timeout_s=TIMEOUT_S, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout_s, **options
    )


class Listener:
    """Collects the service's messages in a thread. `messages[topic]` holds the latest `keep` of each."""

    def __init__(self, endpoint, curve=None, keep=None):
        self.messages = {topic: deque(maxlen=keep) for topic in ("detections", "tracks", "status")}
        self.counts = dict.fromkeys(self.messages, 0)
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.rcvhwm = 0
        self._socket.subscribe(b"")
        if curve:
            curve.apply(self._socket)
        self._socket.connect(endpoint)
        self._closing = False
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _listen(self):
        while self._socket.poll(50) or not self._closing:
            with contextlib.suppress(zmq.Again):
                topic, payload = self._socket.recv_multipart(zmq.NOBLOCK)
                self.messages[topic.decode()].append(json.loads(payload))
                self.counts[topic.decode()] += 1
        self._socket.close(0)

    def close(self):
        self._closing = True
        self._thread.join()


class Service:
    """`base=None` leaves `SONAR` out. `curve` holds the listener's keys, for an encrypted output."""

    def __init__(self, folder, sections=None, *, base=SONAR, environment=None, curve=None, keep=None, command=COMMAND):
        ports = {"input": {"endpoint": free_endpoint()}, "output": {"endpoint": free_endpoint()}}
        self.sections = merged(base, ports, {"http": {"port": free_port()}}, sections)
        self.input_endpoint = self.sections["input"]["endpoint"]
        self.output_endpoint = self.sections["output"]["endpoint"]
        self.url = f"http://127.0.0.1:{self.sections['http']['port']}"
        self.config = write_config(Path(folder) / f"service-{self.sections['http']['port']}.toml", self.sections)
        self.process = None
        self.listener = Listener(self.output_endpoint, curve, keep)
        self._command = command
        self._environment = os.environ | (environment or {})
        self._log_path = self.config.with_suffix(".log")
        self._senders = []

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *error):
        self.close()

    def start(self, wait=True):
        """Also starts it again after `stop`, with the same ports and the same listener."""
        earlier_runs = {status["run_id"] for status in self.messages("status")}
        with self._log_path.open("ab") as log:
            arguments = [*self._command, "serve", "--config", str(self.config)]
            self.process = subprocess.Popen(arguments, stdout=log, stderr=log, env=self._environment, process_group=0)
        if wait:
            self.wait_for_status(
                lambda status: status["run_id"] not in earlier_runs and status["health"] != "starting", START_TIMEOUT_S
            )
        return self

    def stop(self, number=signal.SIGTERM):
        """Signal its process group, as a terminal or an init system would, and return the exit status."""
        os.killpg(self.process.pid, number)
        return self.process.wait(TIMEOUT_S)

    def close(self):
        for sender in self._senders:
            sender.close(0)
        if self.process and self.process.poll() is None:
            self.process.kill()
            self.process.wait()
        self.listener.close()

    def sender(self, **options):
        """A lossless FramePublisher that the service is already listening to."""
        source = self.sections["input"]
        pairing = {"socket": "push" if source.get("socket") == "pull" else "pub", "bind": not source.get("bind")}
        sender = FramePublisher(self.input_endpoint, **{"lossless": True, **pairing, **options})
        self._senders.append(sender)
        self.wait(lambda: sender.wait_for_subscriber(0.1), "the service to subscribe")
        return sender

    @property
    def log(self):
        return self._log_path.read_text()

    def messages(self, topic):
        return list(self.listener.messages[topic].copy())

    def wait(self, condition, what="the condition", timeout_s=TIMEOUT_S):
        """As `wait_until`, but it fails at once if the service exits, and shows the log."""

        def check():
            value = condition()
            assert value or self.process.poll() is None, f"the service exited with {self.process.returncode}"
            return value

        try:
            return wait_until(check, what, timeout_s)
        except AssertionError as error:
            raise AssertionError(f"{error}\nstatus: {self.messages('status')[-1:]}\n{self.log[-4000:]}") from None

    def wait_for(self, topic, count=1, timeout_s=TIMEOUT_S):
        """All messages of a topic so far, once there are `count`."""
        self.wait(lambda: self.listener.counts[topic] >= count, f"{count} {topic} messages", timeout_s)
        return self.messages(topic)

    def wait_for_status(self, condition=lambda status: True, timeout_s=TIMEOUT_S):
        """The next status message that meets the condition."""
        seen = self.listener.counts["status"]

        def match():
            fresh = self.listener.counts["status"] - seen
            return fresh and next(filter(condition, self.messages("status")[-fresh:]), None)

        return self.wait(match, "a status message", timeout_s)

    def wait_for_sender(self):
        """Until a sender that has sent nothing yet is connected, and has had a status's time to be subscribed to."""
        for _ in range(2):
            self.wait_for_status(lambda status: "a sender is connected" in status["reason"])

    def get(self, path):
        """(status, text)."""
        try:
            with _http.open(self.url + path, timeout=TIMEOUT_S) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def metrics(self):
        return Scrape(self.get("/metrics")[1])

    def metric(self, name, **labels):
        return self.metrics()(name, **labels)

    def wait_for_metric(self, name, at_least, **labels):
        self.wait(lambda: self.metric(name, **labels) >= at_least, f"{name}{labels} to reach {at_least}")

    def children(self, kind=""):
        """psutil processes: all, or those of one kind, "ingest" or "worker"."""
        found = []
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if not kind or any(word.endswith(f".{kind}") for word in child.cmdline()):
                    found.append(child)
        return found


class Scrape:
    """One reading of /metrics. Call it for the sum of a metric's series with the given labels."""

    def __init__(self, text):
        self.samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    def __call__(self, name, **labels):
        values = [each.value for each in self.samples if each.name == name and labels.items() <= each.labels.items()]
        assert values, f"no series {name}{labels}"
        return sum(values)

    def by_label(self, name):
        return {next(iter(each.labels.values())): each.value for each in self.samples if each.name == name}

    def assert_balanced(self):
        snapshots = self("chirptrack_input_snapshots_total") + self("chirptrack_input_buffered_snapshots")
        assert snapshots == self("chirptrack_input_received_snapshots_total")
        blocks = self("chirptrack_blocks_total") + self("chirptrack_blocks_pending")
        assert blocks == self("chirptrack_input_blocks_total")
