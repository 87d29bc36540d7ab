"""The mode that a `[dwell]` asks for, and so does a gated `[waveform]`, each of whose sweeps is then a dwell."""

import math
from typing import Any

import numpy as np

from chirptrack.config import Settings
from chirptrack.config.frontend import DownconvertSettings
from chirptrack.config.platform import PlatformSettings
from chirptrack.config.radar import DwellSettings, WaveformSettings, dwell_of
from chirptrack.config.tracking import TrackingSettings
from chirptrack.config.waveforms import StatedTuning
from chirptrack.errors import InputError
from chirptrack.maths.detections import Detections
from chirptrack.maths.dwells.options import DwellOptions
from chirptrack.maths.dwells.picture import range_doppler
from chirptrack.maths.estimation.options import MAX_SOURCES
from chirptrack.maths.model.array import MAX_SENSORS, Array
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import Block, BlockInfo
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.pictures import Picture
from chirptrack.modes.base import Mode, SitePlan, Views
from chirptrack.modes.calibrator import Calibrator, Place
from chirptrack.modes.dwells.framing import DwellFraming
from chirptrack.modes.dwells.processor import DwellProcessor
from chirptrack.modes.processor import Processor
from chirptrack.text import counted
from chirptrack.tracking.base import Tracker

MAX_ORDER, MAX_ECHOES = 3, 1024
# A radar's antennas hardly see beyond this, so that the two ends of a half-wavelength line look alike is no news.
_PATCH_VIEW_DEG = 65
_STEEP_SINE = 0.7  # of a pitch beyond which the ground is more across the beam than along it
_MOVER_SNR_DB = 30.0  # of each of a benchmark's movers, in a whole dwell


def _small_dwell() -> Dwell:
    waveform = WaveformSettings(kind="sawtooth", frequency_hz=24e9, bandwidth_hz=1e8, sweep_s=32e-6, dechirped=True)
    return DwellSettings(sweeps=16).build(waveform, Array.uniform_linear(4, 0.006))


def _warm_estimator() -> None:
    DwellProcessor(_small_dwell(), DwellOptions()).prepare((1e6, 24e9))


def _warm_tracker() -> None:
    from chirptrack.tracking.objects.tracker import ObjectTracker

    ObjectTracker(_small_dwell(), TrackingSettings(), PlatformSettings(), has_elevation=False).prepare()


def _warm_reference() -> None:
    waveform, tuning = WaveformSettings(kind="reference"), StatedTuning(1e5, 1e8)
    dwell = DwellSettings(duration_s=0.05).build(waveform, Array.uniform_linear(2, 1.5), tuning)
    DwellProcessor(dwell, DwellOptions()).prepare((1e5, 1e8))


def _section(settings: Settings) -> DwellSettings | None:
    """A radar that moves needs its still echoes, and what has no Doppler shift is then no clutter."""
    section = settings.dwell
    if section is not None and settings.platform.moving and section.min_speed_m_s is None:
        return section.model_copy(update={"min_speed_m_s": 0.0})
    return section


def _stated_tuning(settings: Settings) -> StatedTuning:
    source, band = settings.input, settings.downconvert or DownconvertSettings()
    return StatedTuning(
        source.sample_rate_hz, source.carrier_hz, source.datatype[0] == "r", band.center_hz, band.decimation
    )


def _placing_key(settings: Settings) -> str | None:
    given = {
        "estimator.elevation": settings.estimator.elevation,
        "waveform.transmitter_m": settings.waveform and settings.waveform.transmitter_m,
        "platform.moving": settings.platform.moving,
        "tracking.boundary_m": settings.tracking.boundary_m,
        "tracking.zones_m": settings.tracking.zones_m,
    }
    return next((key for key, value in given.items() if value), None)


class DwellMode(Mode):
    name = "dwells"
    warm_ups = _warm_estimator, _warm_tracker, _warm_reference
    unused_keys = (
        *("window", "conditioning.remove_dc", "estimator.seed", "estimator.reject_dc"),
        *("tracking.pause_blocks", "tracking.follow_jumps", "tracking.track_echoes"),
    )
    is_radar, needs_bearings = True, False
    has_coherent_channels = False  # its many echoes leave them little in common
    # Radar boards are mostly used uncalibrated, and then fit 0.67 to 0.97. Eight channels out of order fit about 0.4.
    poor_fit = 0.55, 0.6
    cut_short_warning = (
        "dwells were cut short at their limit of echoes or of work, so the faintest are missing: raise "
        "estimator.max_sources, or narrow dwell.range_m"
    )
    less_work = "lower estimator.max_sources, or raise dwell.min_speed_m_s or dwell.period_s"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        estimator, dwell = (
            settings.estimator,
            dwell_of(_section(settings), settings.waveform, settings.array, _stated_tuning(settings)),
        )
        assert dwell
        if estimator.order > MAX_ORDER:
            raise ValueError(f"estimator.order = {estimator.order}: in a dwell use 1 (velocity), 2 or 3 (jerk)")
        if estimator.clutter_hz:
            raise ValueError("estimator.clutter_hz is for blocks: in a dwell, set dwell.min_speed_m_s")
        if estimator.near_field:
            raise ValueError("estimator.near_field is for blocks: remove it, as a dwell measures range by its delay")
        if not dwell.has_bearing and (key := _placing_key(settings)):
            raise ValueError(f"{key} needs bearings, which one receiver and one transmitter do not give: remove it")
        if dwell.waveform.kind == "reference" and settings.platform.moving:
            raise ValueError("a reference channel needs an array that stands still: remove platform.moving")
        if settings.downconvert is not None and dwell.waveform.dechirped:
            raise ValueError("a dwell's beats are at baseband already: remove [downconvert]")
        self._max_echoes = estimator.source_limit(DwellOptions().max_sources, MAX_ECHOES)
        self.dwell, self.framing, self.ignores_dc = dwell, DwellFraming(settings, dwell), True
        has_height = bool(np.ptp(dwell.virtual_positions_m[:, 2]))
        has_elevation = has_height if estimator.elevation is None else estimator.elevation
        radar = {"has_frequency": False, "has_range": True, "has_map": True}
        self.views = Views(has_elevation, dwell.has_bearing, has_reference=dwell.waveform.kind == "reference", **radar)

    @staticmethod
    def is_asked_for(settings: Settings) -> bool:
        return settings.dwell is not None or (settings.waveform is not None and settings.waveform.needs_dwell)

    def processor(self) -> Processor:
        corrections = self.framing.corrections()
        options = DwellOptions(
            **self.settings.estimator.model_dump(
                include={"order", "method", "refine", "false_alarm_rate", "elevation"}
            ),
            max_sources=self._max_echoes,
            gains=tuple(corrections.gains.tolist()),
            range_offset_m=corrections.calibration.range_offset_m if corrections.calibration else 0.0,
        )
        return DwellProcessor(self.dwell, options)

    def tracker(self) -> Tracker:
        from chirptrack.tracking.objects.ranges import RangeTracker
        from chirptrack.tracking.objects.tracker import ObjectTracker

        if not self.dwell.has_bearing:
            return RangeTracker(self.dwell, self.settings.tracking)
        return ObjectTracker(self.dwell, self.settings.tracking, self.settings.platform, self.views.has_elevation)

    def message_fields(self) -> dict[str, Any]:
        dwell, has_doppler = self.dwell, self.dwell.sweeps > 1
        resolutions = {
            "range_resolution_m": dwell.range_cell_m,
            "velocity_resolution_m_s": dwell.velocity_cell_m_s if has_doppler else None,
            "unambiguous_velocity_m_s": dwell.unambiguous_velocity_m_s if has_doppler else None,
        }
        return {"dwell": {"duration_s": dwell.duration_s, **resolutions}}

    def settings_warnings(self) -> list[str]:
        warnings, pitch_deg = super().settings_warnings(), self.settings.platform.pitch_deg
        if not self.views.has_elevation and abs(math.sin(math.radians(pitch_deg))) > _STEEP_SINE:
            warnings.append(
                f"platform.pitch_deg = {pitch_deg:g} is too steep for antennas that measure no elevation, "
                "so every place is put on one line: use antennas at different heights"
            )
        if (covered_m_s := self.dwell.covered_speed_m_s) < self.dwell.max_speed_m_s:
            warnings.append(
                f"only speeds up to {covered_m_s:.3g} m/s are searched, as more would take too long: lower "
                "waveform.max_speed_m_s to that, or send the pulses more often"
            )
        if self.settings.estimator.sources == "auto" and self._max_echoes <= MAX_SOURCES:
            warnings.append(
                f"estimator.max_sources = {self._max_echoes} suits chirps, but in a dwell one car can give that many "
                f'echoes: write "auto", which is {DwellOptions().max_sources}'
            )
        return warnings

    def array_problems(self, tuning: tuple[float, float]) -> list[str]:
        return []

    def array_warnings(self, tuning: tuple[float, float] | None) -> list[str]:
        """A dwell looks with its virtual array."""
        if not self.dwell.has_bearing:
            return []
        view_deg, broadside_deg = self.settings.array.field_of_view_deg, self.array.broadside_deg
        if view_deg is None and broadside_deg is not None:
            view_deg = broadside_deg - _PATCH_VIEW_DEG, broadside_deg + _PATCH_VIEW_DEG
        positions_m = np.unique(self.dwell.virtual_positions_m, axis=0)[:MAX_SENSORS]
        return Array(positions_m, self.array.speed_m_s, view_deg).ambiguities(self.dwell.waveform.middle_hz)

    def plane_wave_fit(self, info: BlockInfo, detections: Detections) -> float:
        """It shows the antennas' faults, and not the targets' shapes."""
        return float(np.average(detections.sources["wavefront_fit"], 0, detections.sources["amplitude"] ** 2))

    def picture(self, block: Block) -> Picture:
        if self.framing.reference_channel is not None:
            from chirptrack.maths.dwells.reference_picture import cross_ambiguity

            return cross_ambiguity(block.samples, self.dwell, block.info.sample_rate_hz, block.info.carrier_hz)
        return range_doppler(block.samples, self.dwell, block.info.sample_rate_hz, block.info.carrier_hz)

    def site_plan(self) -> SitePlan:
        """A radar that looks steeply up or down sees all round its place."""
        from chirptrack.tracking.objects.site import Site

        platform, rules, far_m = self.settings.platform, self.settings.tracking, self.dwell.far_transmitter_m
        rotation, (low_deg, high_deg) = Site(platform, rules).rotation, self.dwell.view_deg
        if rotation[2, 2] < 0:  # upside down
            low_deg, high_deg = -high_deg, -low_deg
        is_steep = abs(rotation[2, 0]) > _STEEP_SINE
        return SitePlan(
            view_deg=(-180, 180) if is_steep else (low_deg - platform.yaw_deg, high_deg - platform.yaw_deg),
            boresight_deg=-platform.yaw_deg,
            position_m=platform.position_m[:2],
            transmitter_m=far_m and (rotation @ far_m + platform.position_m)[:2].tolist(),
            boundary_m=rules.boundary_m,
            zones_m=rules.zones_m,
            is_moving=platform.moving,
        )

    def stream_facts(self, snapshots: int, input_rate_hz: float, is_real: bool) -> tuple[dict[str, Any], list[str]]:
        dwell = self.dwell
        count, samples = snapshots / dwell.stride(input_rate_hz), dwell.ramp_snapshots(input_rate_hz)
        reach_m, folding_m_s = dwell.reach_m(input_rate_hz, is_real), dwell.unambiguous_velocity_m_s
        facts = {"count": count, "period_s": dwell.period_s, "sweeps": dwell.sweeps, "transmitters": dwell.transmitters}
        facts |= {"samples": samples, "range_cell_m": dwell.range_cell_m, "max_range_m": reach_m}
        facts |= {"velocity_cell_m_s": dwell.velocity_cell_m_s, "unambiguous_velocity_m_s": folding_m_s}
        turns = f"{counted(dwell.sweeps, 'sweep')} of {counted(dwell.transmitters, 'transmitter')}"
        turns += f" in {counted(dwell.slots, 'ramp')}" * (dwell.phases_deg is not None)
        turns = f"{dwell.sweeps:,} batches" if dwell.waveform.kind == "reference" else turns
        lines = [
            f"dwells    {count:.6g}, every {dwell.period_s:g} s: {turns}, {samples} samples each",
            f"range     cells of {dwell.range_cell_m:.3g} m, up to {reach_m:,.{int(reach_m < 1000)}f} m",
            f"velocity  cells of {dwell.velocity_cell_m_s:.3g} m/s, folding at {folding_m_s:.3g} m/s"
            + f", searched to {dwell.covered_speed_m_s:.3g} m/s" * (not dwell.waveform.dechirped),
        ]
        return {"dwell": facts}, lines if dwell.sweeps > 1 else lines[:-1]

    def calibrator(self, place: Place | None, seconds: float) -> Calibrator:
        from chirptrack.modes.dwells.calibrator import ReflectorCalibrator

        if self.framing.reference_channel is not None:
            raise InputError(
                "a reference has no still echoes to calibrate on: calibrate on the broadcast or a noise source, with "
                f"no [waveform] or [dwell], and conditioning.channel_map = {list(self.framing.sensor_channels)}"
            )
        if place is None or place.range_m == math.inf:
            raise InputError("a radar is calibrated on one reflector among its echoes: give its --angle and --range")
        return ReflectorCalibrator(self.settings, self.dwell, place, seconds)

    def benchmark_scene(self, band: Band, sources: int, snapshots: int, given: dict[str, Any]) -> dict[str, Any]:
        """Movers, spread over the ranges, velocities and field of view. Each is back in its place for every dwell."""
        dwell, (low_deg, high_deg), slowest_m_s = self.dwell, self.dwell.view_deg, self.dwell.min_speed_m_s
        low_m, high_m = np.clip(dwell.range_m, 0, dwell.reach_m(band.sample_rate_hz, band.keeps_mirror))
        samples = dwell.ramps * dwell.receivers * dwell.waveform.sweep_samples(band.input_rate_hz)
        movers = [
            {
                "doa_deg": low_deg + (0.2 + 0.6 * share) * (high_deg - low_deg),
                "range_m": low_m + (0.1 + 0.8 * share) * (high_m - low_m),
                "radial_velocity_m_s": (-1) ** number * (slowest_m_s + share * (dwell.map_speed_m_s - slowest_m_s)),
                "loop_s": dwell.period_s,
                "snr_db": _MOVER_SNR_DB - 10 * math.log10(samples),
            }
            for number, share in enumerate((np.arange(sources) + 0.5) / max(1, sources))
        ]
        radar: dict[str, Any] = {"waveform": self.settings.waveform, "dwell": self.settings.dwell}
        if dwell.waveform.finds_start and self.settings.waveform:
            radar["waveform"] = self.settings.waveform.model_copy(update={"start_sample": 0.0})
        is_heard = dwell.waveform.finds_start or dwell.waveform.kind == "reference"
        radar |= {"transmitter": given.get("transmitter") or ({} if is_heard else None)}
        return radar | {"targets": given.get("targets", movers), "clutter": given.get("clutter")}


MODE = DwellMode
