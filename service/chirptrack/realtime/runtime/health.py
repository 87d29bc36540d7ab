"""Whether the service is doing its job, and if not, why."""

import re
from collections.abc import Mapping

import numpy as np

from chirptrack.config import Settings
from chirptrack.config.files import read_document
from chirptrack.maths.model.array import MAX_SENSORS, Array
from chirptrack.realtime.conditioning.corrections import Calibration
from chirptrack.realtime.publishing.figures import InputCounts
from chirptrack.realtime.runtime.intake import IngestReport

# Share of the blocks' sample rate, above the carrier, up to which a down-converter passes signals.
_BAND_EDGE = 0.4
# A radar's antennas hardly see beyond this, so that the two ends of a half-wavelength line look alike is no news.
_PATCH_VIEW_DEG = 65
# Across a smaller array the phase differs by under 4 degrees, which no real channels are matched to.
_MIN_WAVELENGTHS = 0.01
_LOBES_ADVICE = ". A wide sweep has no such lobes, and [downconvert] can keep to a lower band"


def array_warnings(settings: Settings, tuning: tuple[float, float] | None) -> list[str]:
    """Angles that look alike, at the carrier or else at the top of the band. A dwell looks with its virtual array."""
    array, (sample_rate_hz, carrier_hz) = settings.array.build(), tuning or (0.0, 0.0)
    if (dwell := settings.build_dwell()) is None:
        if tuning and (too_small := aperture_problems(settings, tuning)):
            return too_small
        at_edge = array.ambiguities(carrier_hz + _BAND_EDGE * sample_rate_hz)
        return [
            warning + _LOBES_ADVICE * warning.startswith("grating")
            for warning in array.ambiguities(carrier_hz) or at_edge
        ]
    positions_m, view_deg = np.unique(dwell.virtual_positions_m, axis=0)[:MAX_SENSORS], settings.array.field_of_view_deg
    if view_deg is None and array.broadside_deg is not None:
        view_deg = array.broadside_deg - _PATCH_VIEW_DEG, array.broadside_deg + _PATCH_VIEW_DEG
    return Array(positions_m, array.speed_m_s, view_deg).ambiguities(dwell.waveform.middle_hz)


def aperture_problems(settings: Settings, tuning: tuple[float, float]) -> list[str]:
    """An array that is too small for any bearing, as it seems to be if the speed of sound was left out."""
    array, (sample_rate_hz, carrier_hz) = settings.array.build(), tuning
    extent_m = float(np.linalg.norm(np.ptp(array.positions_m, axis=0)))
    wavelengths = extent_m * (abs(carrier_hz) + _BAND_EDGE * sample_rate_hz) / array.speed_m_s
    if settings.build_dwell() or wavelengths >= _MIN_WAVELENGTHS:
        return []
    return [
        f"the array spans only {wavelengths:.2g} wavelengths, too little for a bearing: check array.speed_m_s "
        "(343 in air, 1500 in water; the default is light's) and input.carrier_hz"
    ]


def calibration_time_s(settings: Settings) -> float | None:
    """When the calibration file was made, in Unix time; None without one."""
    path = settings.conditioning.calibration_file
    return None if path is None else read_document(path, Calibration).time.timestamp()


def exposure_warnings(settings: Settings) -> list[str]:
    """Sockets that other machines can use without a key."""
    links = [("output", settings.output.endpoint, settings.security.output_clients)]
    if settings.input.bind:
        links.append(("input", settings.input.endpoint, settings.security.input_clients))
    return [
        f"{name}.endpoint = {endpoint} is open to the network without encryption: consider security.{name}_clients"
        for name, endpoint, clients in links
        if clients is None and not re.match(r"ipc://|tcp://(127\.|localhost:|lo:|\[::1\]:)", endpoint)
    ]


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
    before: Mapping[str, int], now: Mapping[str, int], rejection: str, failure: str, has_dwells: bool
) -> str | None:
    """A sentence about the worst loss between two results of `losses`."""
    lighter = (
        "lower estimator.max_sources or raise dwell.min_speed_m_s"
        if has_dwells
        else "raise window.hop or the decimation"
    )
    for kind, total in now.items():
        if count := total - before.get(kind, 0):
            return {
                "failed": f"the estimator failed on {count} blocks: {failure}",
                "shed": f"overloaded, so {count} blocks were shed: add workers, or {lighter}",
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
