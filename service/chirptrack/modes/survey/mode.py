"""The mode that `[survey]` asks for."""

from typing import ClassVar

from chirptrack.config import Settings
from chirptrack.config.core import EstimatorSettings
from chirptrack.errors import InputError
from chirptrack.maths import pictures
from chirptrack.maths.estimation.options import Options
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import Block, BlockGrid
from chirptrack.maths.survey import sizes
from chirptrack.modes.base import OBJECT_KEYS, Mode, WarmUp
from chirptrack.modes.calibrator import Calibrator, Place
from chirptrack.modes.framing import Framing
from chirptrack.modes.processor import Processor
from chirptrack.modes.survey.processor import SurveyProcessor
from chirptrack.tracking.base import Tracker

_DEFAULT_SOURCES, _MAX_SOURCES = 256, 4096


def _warm_survey() -> None:
    from chirptrack.maths.survey.warm_up import load_kernels

    load_kernels()


def _warm_estimator() -> None:
    from chirptrack.maths.survey.warm_up import load_estimator_kernels

    load_estimator_kernels()


class SurveyFraming(Framing):
    """Blocks that overlap, and whose length follows from the sample rate."""

    size_keys = "downconvert.decimation"

    def snapshots(self, sample_rate_hz: float | None) -> int:
        """The configured rate comes first, since the service sizes its shared memory before it hears the stream."""
        source, downconvert = self.settings.input, self.settings.downconvert
        if source.sample_rate_hz is not None:
            decimation = (downconvert and downconvert.decimation) or (1 if source.datatype.startswith("c") else 2)
            sample_rate_hz = source.sample_rate_hz / decimation
        if sample_rate_hz is None:
            raise InputError("a survey sizes its blocks by the sample rate: set input.sample_rate_hz")
        return sizes.block_snapshots(self.settings.array.build(), sample_rate_hz)

    def grid(self, band: Band, reach: int) -> BlockGrid:
        snapshots = self.snapshots(band.sample_rate_hz)
        return super().grid(band, reach)._replace(step=snapshots - snapshots // sizes.OVERLAP)


class SurveyCalibrator(Calibrator):
    def cutting(self) -> Settings:
        """Without the survey, whose blocks are long and overlap."""
        return super().cutting().model_copy(update={"survey": None, "estimator": EstimatorSettings()})


class SurveyMode(Mode):
    name = "survey"
    warm_ups: ClassVar[tuple[WarmUp, ...]] = (_warm_survey,)
    unused_keys = (
        "window",
        *(f"estimator.{key}" for key in ("refine", "sources", "seed", "clutter_hz")),
        *(f"tracking.{key}" for key in ("confirm_blocks", "coast_blocks", "pause_blocks", "follow_jumps")),
        *("tracking.track_echoes", *OBJECT_KEYS),
    )
    has_coherent_channels = False  # the whole band is mostly noise, and a wide array hears a sound at different times
    cut_short_warning = (
        "the band is so crowded that blocks were cut short, and faint emitters may be missing: narrow survey.band_hz, "
        "or raise estimator.max_sources"
    )
    less_work = "narrow the band with [downconvert], or lower estimator.max_sources"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        assert settings.survey
        if settings.waveform or settings.dwell:
            raise ValueError("[survey] listens to others, and [waveform] and [dwell] to our own echoes: keep one kind")
        estimator, self.framing = settings.estimator, SurveyFraming(settings)
        limit = estimator.model_copy(update={"sources": "auto"}).source_limit(_DEFAULT_SOURCES, _MAX_SOURCES)
        options = Options(**estimator.model_dump(exclude={"sources", "max_sources"}))
        self.scope = sizes.Scope(options, limit, settings.survey.band_hz)
        self.ignores_dc |= options.reject_dc
        if options.method == "coherent":
            self.warm_ups = _warm_estimator, _warm_survey  # type: ignore[misc]
        self.views = self.views._replace(has_band=True)
        if sizes.is_sound(self.array):  # echoes, and a source that is off the array's plane, spoil any sound's fit
            self.poor_fit = 0.0, 0.0

    @staticmethod
    def is_asked_for(settings: Settings) -> bool:
        return settings.survey is not None

    def processor(self) -> Processor:
        return SurveyProcessor(self.array, self.scope)

    def tracker(self) -> Tracker:
        from chirptrack.tracking.emitters.tracker import EmitterTracker

        return EmitterTracker(self.array, self.settings.tracking, sizes.is_sound(self.array))

    def array_warnings(self, tuning: tuple[float, float] | None) -> list[str]:
        """A sound is wide enough to have no grating lobes, and any source that has them says so itself."""
        warnings = super().array_warnings(tuning)
        if sizes.is_sound(self.array):
            warnings = [each for each in warnings if not each.startswith("grating")]
        if tuning and (band_hz := self.scope.band_hz):
            low_hz, high_hz = tuning[1] - tuning[0] / 2, tuning[1] + tuning[0] / 2
            if band_hz[1] <= low_hz or band_hz[0] >= high_hz:
                warnings.append(
                    f"survey.band_hz is outside the samples' band, {low_hz:.10g} to {high_hz:.10g} Hz, so nothing can "
                    "be found: give absolute frequencies within it"
                )
        return warnings

    def calibrator(self, place: Place | None, seconds: float) -> Calibrator:
        return SurveyCalibrator(self.settings, place, seconds)

    def picture(self, block: Block) -> pictures.Picture:
        return pictures.waterfall(block.samples)


MODE = SurveyMode
