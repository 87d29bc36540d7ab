"""Whether the service is doing its job, and if not, why."""

import re
from collections.abc import Mapping

from chirptrack.config import Settings
from chirptrack.config.calibration import Calibration
from chirptrack.config.files import read_document
from chirptrack.realtime.monitoring.figures import IngestReport, InputCounts


def calibration_time_s(settings: Settings) -> float | None:
    """When the calibration file was made, in Unix time; None without one."""
    path = settings.conditioning.calibration_file
    return None if path is None else read_document(path, Calibration).time.timestamp()


def exposure_warnings(settings: Settings) -> list[str]:
    """Sockets that other machines can use without a key."""
    links = [("output", settings.output.endpoint, settings.security.output_clients)]
    viewers = settings.output.foxglove
    is_viewable = viewers is not None and not is_private(f"tcp://{viewers}")
    if settings.input.bind:
        links.append(("input", settings.input.endpoint, settings.security.input_clients))
    return [
        f"{name}.endpoint = {endpoint} is open to the network without encryption: consider security.{name}_clients"
        for name, endpoint, clients in links
        if clients is None and not is_private(endpoint)
    ] + is_viewable * [f"output.foxglove = {viewers} is open to the network without encryption"]


def is_private(endpoint: str) -> bool:
    """Whether only this machine can reach it."""
    return bool(re.match(r"ipc://|tcp://(127\.|localhost:|lo:|\[::1\]:)", endpoint))


def losses(counts: InputCounts, blocks: Mapping[str, int]) -> dict[str, int]:
    """The running totals whose growth is bad news, worst first."""
    return {
        "failed": blocks["failed"],
        "shed": blocks["shed"],
        "lost": blocks["lost"],
        "rejected": sum(counts.rejected.values()),
        "non_finite": blocks["non_finite"],
        "missing": counts.missing,
    }


def describe_loss(
    before: Mapping[str, int], now: Mapping[str, int], rejection: str, failure: str, less_work: str
) -> str | None:
    """A sentence about the worst loss between two results of `losses`."""
    for kind, total in now.items():
        if count := total - before.get(kind, 0):
            return {
                "failed": f"the estimator failed on {count} blocks: {failure}",
                "shed": f"overloaded, so {count} blocks were shed: add workers, or {less_work}",
                "lost": f"{count} blocks were lost with a worker",
                "rejected": f"{count} frames were rejected: {rejection or 'larger than input.max_message_bytes'}",
                "non_finite": f"{count} blocks held NaN or infinity: check the sender and input.datatype",
                "missing": f"{count} snapshots went missing: the sender or the network is dropping frames",
            }[kind]
    return None


def describe_silence(settings: Settings, report: IngestReport, silence_s: float | None, rejecting: bool) -> str:
    """Why no data is arriving. `silence_s` is None if none ever has."""
    lead = "no data yet" if silence_s is None else f"no data for {silence_s:.0f} s"
    where = settings.input.endpoint
    if rejecting:
        return f"{lead}, as every frame is rejected: {report.rejection or 'larger than input.max_message_bytes'}"
    if report.link == "connected":
        topic = f' under input.topic = "{settings.input.topic}"' if settings.input.topic else ""
        return f"{lead}: a sender is connected at {where} but sends nothing{topic}"
    if report.link == "refused":
        partner = "PUB" if settings.input.socket == "sub" else "PUSH"
        keys = "a key listed in security.input_clients" if settings.security.input_clients else "no encryption"
        return f"{lead}: the handshake at {where} fails; the sender needs a {partner} socket and {keys}"
    if settings.input.bind:
        return f"{lead}: no sender has connected to {where}"
    return f"{lead}: no sender is listening at {where}"
