"""The mode that a `[waveform]` asks for. It is chirps, with a range and a velocity for each source and track."""

from chirptrack.config import Settings
from chirptrack.modes.chirps.mode import ChirpMode
from chirptrack.modes.ramps.framing import RampFraming
from chirptrack.tracking.base import Tracker


def _warm_tracker() -> None:
    from chirptrack.modes.ramps.tracker import load_kernels

    load_kernels()


class RampMode(ChirpMode):
    name = "ramps"
    warm_ups = *ChirpMode.warm_ups, _warm_tracker
    is_radar = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        assert settings.waveform
        self._section, waveform = settings.waveform, settings.waveform.build()
        if waveform.is_sweep and not waveform.dechirped and self.options.order < 2:
            raise ValueError("estimator.order = 1 cannot follow the sweep in [waveform]: make it 2 or more")
        self.framing = RampFraming(settings, waveform)
        self.views = self.views._replace(has_frequency=False, has_range=waveform.is_sweep)
        self.unused_keys += ("tracking.follow_jumps", "tracking.track_echoes", *["window.hop"] * waveform.is_sweep)

    @staticmethod
    def is_asked_for(settings: Settings) -> bool:
        return settings.waveform is not None

    def tracker(self) -> Tracker:
        from chirptrack.modes.ramps.tracker import RampTracker

        settings = self.settings
        return RampTracker(
            self.array,
            self.options.order,
            settings.tracking,
            settings.window.hop,
            self._section,
            settings.conditioning.conjugate,
        )


MODE = RampMode
