"""CURVE on both links, with keys from `chirptrack keygen`."""

import pytest

from chirptrack import InputError
from chirptrack.config.core import SecuritySettings
from chirptrack.sockets import check_keys
from chirptrack_clients.publisher import FramePublisher
from chirptrack_clients.security import Curve
from tests.support.service import Listener, Service, run_command
from tests.support.wire import block_numbers, paper_blocks


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    made = run_command("keygen", *(folder / name for name in ("service", "radio", "trackers/one", "stranger")))
    assert made.returncode == 0, made.stderr
    return folder


def test_keygen_keeps_secrets_private_and_overwrites_nothing(keys):
    secret = (keys / "service.key_secret").read_text()
    assert (keys / "service.key_secret").stat().st_mode & 0o777 == 0o600
    again = run_command("keygen", keys / "service")
    assert (again.returncode, len(again.stderr.splitlines())) == (2, 1)
    assert (keys / "service.key_secret").read_text() == secret


@pytest.mark.parametrize("bind", [False, True])
def test_only_listed_clients_send_or_hear_anything(tmp_path, keys, bind):
    def curve(name):
        return name and Curve(keys / f"{name}.key_secret", keys / "service.key")

    security = {
        "secret_key_file": keys / "service.key_secret",
        "input_clients": [keys / "radio.key"],
        "output_clients": [keys / "trackers"],
    }
    blocks = paper_blocks(3)
    with Service(tmp_path, {"security": security, "input": {"bind": bind}}, curve=curve("trackers/one")) as service:
        outsiders = [Listener(service.output_endpoint, curve(name)) for name in (None, "stranger", "radio")]
        service.wait_for_metric("chirptrack_denied_connections_total", 2, link="output")
        with FramePublisher(service.input_endpoint, bind=not bind) as plain:
            service.wait(lambda: plain.send(blocks[0]) or "handshake" in service.get("/readyz")[1], "the refusal")
        with FramePublisher(service.input_endpoint, bind=not bind, curve=curve("trackers/one")) as unlisted:
            service.wait_for_metric("chirptrack_denied_connections_total", 1, link="input")
            unlisted.send(blocks[0])

        sender = service.sender(curve=curve("radio"))
        for block in blocks:
            sender.send(block)
        assert block_numbers(service.wait_for("detections", 3)) == [0, 1, 2]
        assert service.wait_for_status(lambda status: status["frames"] >= 3)["frames"] == 3
        for outsider in outsiders:
            outsider.close()
            assert not any(outsider.counts.values())


@pytest.mark.parametrize(
    ("secret", "clients", "expected"),
    [
        ("service.key", ["radio.key"], "holds no secret-key"),
        ("service.key_secret", ["absent.key"], "cannot read"),
        ("service.key_secret", [], "would admit nobody"),
    ],
)
def test_unusable_keys_are_refused_rather_than_ignored(keys, secret, clients, expected):
    with pytest.raises(InputError, match=expected):
        check_keys(SecuritySettings(secret_key_file=keys / secret, output_clients=[keys / name for name in clients]))
