"""The section that asks for every emitter in the band (docs/survey.md)."""

from pydantic import field_validator

from chirptrack.config.frontend import Frequency
from chirptrack.config.section import Section


class SurveySettings(Section):
    """Asks for every emitter in the band (docs/survey.md). The section may be empty."""

    band_hz: tuple[Frequency, Frequency] | None = None
    """The absolute frequencies to report, as `[low, high]`. By default, all. To save time as well, use
    `[downconvert]`."""

    @field_validator("band_hz")
    @classmethod
    def _rises(cls, band_hz: tuple[float, float] | None) -> tuple[float, float] | None:
        if band_hz and band_hz[0] >= band_hz[1]:
            raise ValueError("give the lower edge and then the higher, such as [100, 1500]")
        return band_hz
