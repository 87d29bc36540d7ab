"""Whose sample rate and carrier hold, when the input and `[input]` both give them."""

import math

from chirptrack.config.frontend import InputSettings

# Radios report what their synthesisers reached, and some in a 32-bit float, whose rounding is 6e-8.
_TOLERANCE = 1e-7


def agree(one_hz: float, other_hz: float) -> bool:
    return math.isclose(one_hz, other_hz, rel_tol=_TOLERANCE)


class TuningChoice:
    """Applies `input.tuning_from`, and says where the two disagree. `source` names the input in those sentences."""

    def __init__(self, settings: InputSettings, source: str = "the stream") -> None:
        self.warnings: tuple[str, ...] = ()
        """About the values last given to `choose`."""
        self._settings, self._source = settings, source
        self._stated: tuple[float | None, float | None] = (None, None)
        self._chosen = (settings.sample_rate_hz, settings.carrier_hz)

    def choose(self, sample_rate_hz: float | None, carrier_hz: float | None) -> tuple[float | None, float | None]:
        """The rate and the carrier to use, given those that the input states."""
        if (sample_rate_hz, carrier_hz) != self._stated:
            self._stated, self.warnings = (sample_rate_hz, carrier_hz), ()
            self._chosen = (self._pick("sample_rate_hz", sample_rate_hz), self._pick("carrier_hz", carrier_hz))
        return self._chosen

    def _pick(self, key: str, stated_hz: float | None) -> float | None:
        configured_hz = getattr(self._settings, key)
        if stated_hz is None or configured_hz is None:
            return configured_hz if stated_hz is None else stated_hz
        stream_wins = self._settings.tuning_from == "stream"
        used_hz = stated_hz if stream_wins else configured_hz
        if not agree(stated_hz, configured_hz):
            self.warnings += (
                f"input.{key} = {configured_hz:.12g}, but {self._source} says {stated_hz:.12g}; using {used_hz:.12g}: "
                f'make them agree, or set input.tuning_from = "{"config" if stream_wins else "stream"}"',
            )
        return used_hz
