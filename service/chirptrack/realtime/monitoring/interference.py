"""Noticing that the array is jammed, so that "no targets" is not taken at face value."""

import math

from chirptrack.maths.detections import Detections, Interferer
from chirptrack.realtime.monitoring.figures import Interference

# Interference with ten times the noise's power; or so many blanked snapshots that they cannot be stray clicks.
_JAMMED_DB, _JAMMED_BLANKED_FRACTION = 10.0, 0.1


class InterferenceWatch:
    """Averages the blocks between two reviews. With `expects_clutter`, only interferers count towards being jammed."""

    def __init__(self, expects_clutter: bool = False) -> None:
        self.figures = Interference()
        self._expects_clutter = expects_clutter
        self._restart()

    def _restart(self) -> None:
        self._blocks = self._interferers = 0
        self._level_db = self._unexpected_db = self._blanked_fraction = 0.0
        self._strongest: Interferer | None = None
        self._cancellation_db: float | None = None

    def add(self, detections: Detections) -> None:
        self._blocks += 1
        self._level_db += detections.interference_db
        self._blanked_fraction += detections.blanked_fraction
        if not self._expects_clutter:
            self._unexpected_db += detections.interference_db
        elif detections.interferers:
            self._unexpected_db += 10 * math.log10(1 + sum(10 ** (each.snr_db / 10) for each in detections.interferers))
        if detections.direct_signal:
            self._cancellation_db = detections.direct_signal.cancellation_db
        if detections.interferers:
            self._interferers += len(detections.interferers)
            self._strongest = detections.interferers[0]

    def review(self, has_data: bool = True) -> None:
        """Call this about once a second. Blocks may take longer, so the figures stand until the data stops."""
        if blocks := self._blocks:
            level_db, blanked_fraction = self._level_db / blocks, self._blanked_fraction / blocks
            complaint = self._complaint(self._unexpected_db / blocks, blanked_fraction)
            interferers = round(self._interferers / blocks)
            self.figures = Interference(level_db, blanked_fraction, interferers, complaint, self._cancellation_db)
            self._restart()
        elif not has_data:
            self.figures = Interference()

    def _complaint(self, level_db: float, blanked_fraction: float) -> str | None:
        if level_db >= _JAMMED_DB and self._strongest:
            cause = f"an interferer at {self._strongest.doa_deg:.0f} degrees may hide targets near that bearing"
        elif level_db >= _JAMMED_DB:
            cause = "look for clicks or a noisy channel"
        elif blanked_fraction >= _JAMMED_BLANKED_FRACTION:
            return f"jammed: {100 * blanked_fraction:.0f} % of the snapshots are blanked as clicks"
        else:
            return None
        return f"jammed: interference is {level_db:.0f} dB over the noise; {cause}"
