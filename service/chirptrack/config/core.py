"""The sections that describe the array, the estimator and the running service."""

import re
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from chirptrack.config.section import DocumentPath, Section
from chirptrack.maths.estimation.options import MAX_SOURCES, Options

if TYPE_CHECKING:
    from chirptrack.maths.model.array import Array


def _checked_endpoint(endpoint: str) -> str:
    scheme, _, address = endpoint.strip().partition("://")
    tcp = re.fullmatch(r"[^\s/]+:(\d{1,5})", address)
    if (scheme.lower() == "tcp" and tcp and 0 < int(tcp[1]) < 65536) or (scheme.lower() == "ipc" and address):
        return f"{scheme.lower()}://{address}"
    raise ValueError('give a ZeroMQ address such as "tcp://127.0.0.1:5555" or "ipc:///run/frames"')


Endpoint = Annotated[str, AfterValidator(_checked_endpoint)]


class ArraySettings(Section):
    """A uniform line, a uniform circle, or any layout."""

    sensors: int | None = None
    spacing_m: float | None = None
    radius_m: float | None = None
    positions_m: tuple[tuple[float, ...], ...] | None = None
    speed_m_s: float = 299_792_458.0
    field_of_view_deg: tuple[float, float] | None = None
    heading_deg: float | None = Field(None, ge=-360, le=360)
    """The true bearing of boresight, for the live page. Messages keep to the array's own axes."""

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

    def build(self) -> "Array":
        from chirptrack.maths.model.array import Array

        if self.sensors is not None and self.spacing_m is not None:
            return Array.uniform_linear(self.sensors, self.spacing_m, self.speed_m_s, self.field_of_view_deg)
        if self.sensors is not None and self.radius_m is not None:
            return Array.uniform_circular(self.sensors, self.radius_m, self.speed_m_s, self.field_of_view_deg)
        return Array(self.positions_m or (), self.speed_m_s, self.field_of_view_deg)


class EstimatorSettings(Section):
    """The keywords of `chirptrack.Estimator` from `order` on."""

    order: int = 2
    method: Literal["low-cost", "sequential", "coherent"] = "low-cost"
    refine: Literal["off", "auto", "always"] = "auto"
    sources: Literal["auto"] | int = "auto"
    max_sources: int = 8
    false_alarm_rate: float = 1e-3
    seed: int = 0
    reject_dc: bool = True
    clutter_hz: float = 0.0
    elevation: bool | None = None
    near_field: bool = False

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        # A dwell holds more sources than a block, so `Settings` checks the upper limit.
        Options(**self.model_dump(exclude={"max_sources"}), max_sources=min(self.max_sources, MAX_SOURCES))
        return self


class WorkerSettings(Section):
    """The pool: processes on this machine, or a Dask cluster."""

    count: int = Field(2, ge=1, le=256)
    max_wait_s: float = Field(1.0, gt=0, le=3600)
    queue_mib: int = Field(32, ge=1, le=65536)
    timeout_s: float | None = Field(None, gt=0, le=3600)
    scheduler: str | None = None
    tls_ca_file: DocumentPath | None = None
    tls_cert_file: DocumentPath | None = None
    tls_key_file: DocumentPath | None = None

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
    endpoint: Endpoint = "tcp://127.0.0.1:5556"


class HttpSettings(Section):
    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(9464, ge=0, le=65535)


class HealthSettings(Section):
    silence_s: float = Field(3.0, gt=0)


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["text", "json"] = "text"


class SecuritySettings(Section):
    """CURVE. The service is the CURVE server on both links, whichever side binds; a link with a list is encrypted."""

    secret_key_file: DocumentPath | None = None
    input_clients: tuple[DocumentPath, ...] | None = None
    output_clients: tuple[DocumentPath, ...] | None = None

    @model_validator(mode="after")
    def _key_with_lists(self) -> Self:
        has_list = self.input_clients is not None or self.output_clients is not None
        if has_list and self.secret_key_file is None:
            raise ValueError("an allow-list needs secret_key_file: make one with `chirptrack keygen service`")
        if self.secret_key_file is not None and not has_list:
            raise ValueError("secret_key_file alone protects nothing: add input_clients, output_clients or both")
        return self
