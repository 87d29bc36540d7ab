"""The sections that describe the array, the estimator and the running service."""

import contextlib
import functools
import re
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from chirptrack.config.section import DocumentPath, Section
from chirptrack.maths.estimation.options import Options

if TYPE_CHECKING:
    from chirptrack.maths.model.array import Array


def _without_controls(text: str) -> str:
    if found := re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text.strip()):
        raise ValueError(f"remove the control character U+{ord(found[0]):04X}")
    return text


Address = Annotated[str, AfterValidator(_without_controls)]


def checked_endpoint(endpoint: str) -> str:
    scheme, _, address = endpoint.strip().partition("://")
    tcp = re.fullmatch(r"[^\s/]+:(\d{1,5})", address)
    if (scheme.lower() == "tcp" and tcp and 0 < int(tcp[1]) < 65536) or (scheme.lower() == "ipc" and address):
        return f"{scheme.lower()}://{address}"
    raise ValueError('give a ZeroMQ address such as "tcp://127.0.0.1:5555" or "ipc:///run/frames"')


Endpoint = Annotated[Address, AfterValidator(checked_endpoint)]


def host_and_port(address: str) -> tuple[str, int]:
    found = re.fullmatch(r"(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9_.-]+):([0-9]{1,5})", address.strip())
    if not found or not 0 < int(found[2]) < 65536:
        raise ValueError("give a host and a port, with a colon between them")
    return found[1].strip("[]"), int(found[2])


def _checked_host_port(address: str) -> str:
    host_and_port(address)
    return address.strip()


HostPort = Annotated[Address, AfterValidator(_checked_host_port)]


def checked_tak_address(address: str) -> str:
    scheme, _, rest = address.strip().partition("://")
    with contextlib.suppress(ValueError):
        if scheme.lower() in ("udp", "tcp", "tls"):
            return f"{scheme.lower()}://{_checked_host_port(rest)}"
    raise ValueError('give udp://, tcp:// or tls:// with a host and a port, as in "tcp://127.0.0.1:8087"')


class ArraySettings(Section):
    """The sensors, in the order of their channels. Give one layout of 2 to 128 sensors. A radar with dwells may have
    just one."""

    sensors: int | None = None
    """The number of sensors in a line or a circle."""
    spacing_m: float | None = None
    """Makes a line, with sensor m at (0, m * spacing_m)."""
    radius_m: float | None = None
    """Makes a circle, with sensor 0 on boresight and the others clockwise from it."""
    positions_m: tuple[tuple[float, ...], ...] | None = None
    """Makes any layout, as `[[x, y], ...]` or `[[x, y, z], ...]`. x is along boresight, y to the left and z up."""
    speed_m_s: float = 299_792_458.0
    """The wave's speed: about 1500 in water and 343 in air. The default is that of light."""
    field_of_view_deg: tuple[float, float] | None = None
    """The bearings to report, as `[low, high]`. By default, all that the layout can tell apart."""
    heading_deg: float | None = Field(None, ge=-360, le=360)
    """The true bearing of boresight, for maps and the live page."""

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        given = [key for key in ("spacing_m", "radius_m", "positions_m") if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each describe the layout: keep one")
        if self.positions_m is None and (not given or self.sensors is None):
            raise ValueError("give sensors with spacing_m (a line) or radius_m (a circle), or give positions_m")
        if self.positions_m is not None and self.sensors not in (None, len(self.positions_m)):
            raise ValueError(f"sensors = {self.sensors}, but positions_m has {len(self.positions_m)}: make them agree")
        self.build()
        return self

    @functools.lru_cache(maxsize=8)  # noqa: B019 (many parts ask for it, and neither it nor the section can change)
    def build(self) -> "Array":
        from chirptrack.maths.model.array import Array

        if self.sensors is not None and self.spacing_m is not None:
            return Array.uniform_linear(self.sensors, self.spacing_m, self.speed_m_s, self.field_of_view_deg)
        if self.sensors is not None and self.radius_m is not None:
            return Array.uniform_circular(self.sensors, self.radius_m, self.speed_m_s, self.field_of_view_deg)
        return Array(self.positions_m or (), self.speed_m_s, self.field_of_view_deg)


class EstimatorSettings(Section):
    """How each block is searched."""

    order: int = 2
    """The degree of the phase polynomial, 1 to 6: 1 is a tone and 2 a linear chirp. In a dwell, 1 fits velocity, 2
    acceleration and 3 jerk."""
    method: Literal["low-cost", "sequential", "coherent"] = "low-cost"
    """The search (docs/chirps.md#which-method). In a survey, `"coherent"` also finds tones and sweeps that are too
    faint to show as energy, but is far slower than real time at a radio's rates."""
    refine: Literal["off", "auto", "always"] = "auto"
    """Whether a more thorough pass follows `"low-cost"`. With `"auto"` it does if the residual calls for it. A backlog
    skips it."""
    sources: Literal["auto"] | int = "auto"
    """The number of sources, if it is certain (docs/chirps.md#a-given-count). In a dwell, the strongest so many echoes
    are reported."""
    max_sources: Literal["auto"] | int = "auto"
    """The most sources in a block. `"auto"` is 8, and the limit 16. In dwells and surveys `"auto"` is 256, and the
    limits are 1,024 and 4,096."""
    false_alarm_rate: float = 1e-3
    """The chance that a block of noise alone reports a source."""
    seed: int = 0
    """The seed of the random draws."""
    reject_dc: bool = True
    """Takes a constant at the receiver's 0 Hz for its offset, and not for a source (docs/input.md#dc)."""
    clutter_hz: float = 0.0
    """Half the width of a band of clutter to remove about the receiver's 0 Hz, up to 128 Fourier bins and a quarter of
    the rate."""
    elevation: bool | None = None
    """Estimates each source's elevation. By default it is on if the sensors differ in height."""
    near_field: bool = False
    """Estimates each source's distance from the curvature of its wavefront, down to one aperture away."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        Options(**self.model_dump(exclude={"sources", "max_sources"}))
        return self

    def source_limit(self, default: int, most: int) -> int:
        """How many sources a block may report, in a mode with this default and this limit."""
        for key in ("sources", "max_sources"):
            if (count := getattr(self, key)) != "auto" and not 1 <= count <= most:
                raise ValueError(f"estimator.{key} = {count}: use 'auto' or a whole number from 1 to {most}")
        return next((count for count in (self.sources, self.max_sources) if count != "auto"), default)


class WorkerSettings(Section):
    """The processes that estimate the blocks (docs/operations.md#overload)."""

    count: int = Field(2, ge=1, le=256)
    """The number of local workers. Use about one for each core."""
    max_wait_s: float = Field(1.0, gt=0, le=3600)
    """The longest that a block waits for a worker. It must exceed the work that one frame brings."""
    queue_mib: int = Field(32, ge=1, le=65536)
    """The memory for waiting blocks. It holds at least four for each worker, and at most 8,192."""
    timeout_s: float | None = Field(None, gt=0, le=3600)
    """The silence after which a busy worker counts as hung. By default 5 s, or more in proportion for blocks of over
    32,768 samples."""
    scheduler: Address | None = None
    """The address of a Dask cluster to use in place of local workers (docs/deployment.md#a-dask-cluster)."""
    tls_ca_file: DocumentPath | None = None
    """The certificate authority of a `tls://` scheduler."""
    tls_cert_file: DocumentPath | None = None
    """The service's certificate for that scheduler."""
    tls_key_file: DocumentPath | None = None
    """The service's key, unless it is in the certificate's file."""

    @model_validator(mode="after")
    def _whole_cluster_settings(self) -> Self:
        if self.scheduler is not None and not re.fullmatch(r"(tcp|tls)://\S+:\d+", self.scheduler):
            raise ValueError(f'scheduler = "{self.scheduler}": give a Dask address such as "tcp://127.0.0.1:8786"')
        uses_tls = (self.scheduler or "").startswith("tls://")
        if uses_tls and not (self.tls_ca_file and self.tls_cert_file):
            raise ValueError("a tls:// scheduler needs tls_ca_file and tls_cert_file: add them")
        if not uses_tls and (self.tls_ca_file or self.tls_cert_file or self.tls_key_file):
            raise ValueError("the tls_ files would go unused: give a scheduler that starts with tls://")
        return self


class OutputSettings(Section):
    """Where `serve` sends its results (docs/maps.md)."""

    endpoint: Endpoint = "tcp://127.0.0.1:5556"
    """The `tcp://` or `ipc://` address at which the messages are published."""
    mcap: DocumentPath | None = None
    """An MCAP file to write for ROS 2 and Foxglove. If it exists, a number is added to its name."""
    foxglove: HostPort | None = None
    """The `host:port` to which Foxglove can connect."""
    ros_frame: str = Field("base_link", pattern=r"^[A-Za-z0-9_/.-]{1,128}$")
    """The `frame_id` of ROS 2 messages."""
    tak: Annotated[Address, AfterValidator(checked_tak_address)] | None = None
    """The `udp://`, `tcp://` or `tls://` address of a TAK device or server."""


class HttpSettings(Section):
    """The server of the live page, `/metrics`, `/healthz` and `/readyz`."""

    host: Address = Field("127.0.0.1", min_length=1)
    """The address to listen on. There is no authentication."""
    port: int = Field(9464, ge=0, le=65535)
    """The port to listen on. 0 takes a free one."""


class HealthSettings(Section):
    """When the service is ready."""

    silence_s: float = Field(3.0, gt=0)
    """The time without a good frame after which it is not. Set it above the time between frames."""


class LogSettings(Section):
    """The log on standard error."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe lines to write."""
    format: Literal["text", "json"] = "text"
    """A JSON line has `time`, `level`, `pid` and `message`, and sometimes `suppressed` or `traceback`."""


class SecuritySettings(Section):
    """A link is encrypted if it has a list of clients (docs/operations.md#security). The service is the CURVE server on
    both links, whichever side binds."""

    secret_key_file: DocumentPath | None = None
    """The service's `.key_secret` file."""
    input_clients: tuple[DocumentPath, ...] | None = None
    """The senders to admit, as `.key` files or folders of them."""
    output_clients: tuple[DocumentPath, ...] | None = None
    """The subscribers to admit, likewise."""

    @model_validator(mode="after")
    def _key_with_lists(self) -> Self:
        has_list = self.input_clients is not None or self.output_clients is not None
        if has_list and self.secret_key_file is None:
            raise ValueError("an allow-list needs secret_key_file: make one with `chirptrack keygen service`")
        if self.secret_key_file is not None and not has_list:
            raise ValueError("secret_key_file alone protects nothing: add input_clients, output_clients or both")
        return self
