"""One block of a user's scene, as a scenario."""

from pathlib import Path

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from chirptrack.config import Settings, load_settings
from chirptrack.errors import InputError
from chirptrack.maths.estimation.options import MAX_ORDER, MAX_SOURCES
from chirptrack.maths.model.manifold import direction, place
from chirptrack.maths.model.signal import block_times_s
from chirptrack.modes import mode_of
from chirptrack.offline.evaluation.scenario import Sampling, Scenario
from chirptrack.realtime.conditioning.band import choose_band
from chirptrack.realtime.ingest.frame import FrameError
from chirptrack.simulation import Scene, Target, load_scene, waves

_DEFAULT_SNAPSHOTS = 128
# The phase that a polynomial may leave unexplained: 40 dB below its source.
_MISFIT_RAD = 0.01


def own_scenario(scene_name: str, config: Path | None, snapshots: int | None, start_s: float) -> Scenario:
    """The targets heard throughout the block that begins at `start_s`, each held at its angle in the middle of it.

    A configuration supplies the array, band, block length and order; without one, the order is the lowest that fits.
    """
    scene = load_scene(scene_name)
    if burst := mode_of(Settings(**scene.hardware())).framing.burst_name:
        raise InputError(f"{scene_name} is made of {burst}s, and evaluate scores blocks: use `simulate` and `process`")
    array, orders = scene.array.build(), range(1, MAX_ORDER + 1)
    rate_hz, carrier_hz, elevation = scene.sample_rate_hz, scene.carrier_hz, None
    if config is not None:
        settings = load_settings(config)
        try:
            band = choose_band(settings, rate_hz, carrier_hz, not scene.is_real)
        except FrameError as error:
            raise InputError(f"{config} does not suit the scene: {error}") from None
        array, orders = settings.array.build(), range(settings.estimator.order, settings.estimator.order + 1)
        elevation = settings.estimator.elevation
        rate_hz, carrier_hz, snapshots = band.sample_rate_hz, band.center_hz, snapshots or settings.window.snapshots
    elif scene.is_real:
        rate_hz, carrier_hz = rate_hz / 2, carrier_hz + rate_hz / 4  # the whole band, as the service takes it
    snapshots = snapshots or _DEFAULT_SNAPSHOTS
    local_s = block_times_s(snapshots, rate_hz)
    times_s = start_s + local_s - local_s[0]

    heard = {}
    for number, target in enumerate(scene.targets):
        phase_rad = _phase_rad(scene, target, times_s, carrier_hz, rate_hz)
        if phase_rad is not None:
            heard[number] = phase_rad
    if not 0 < len(heard) <= MAX_SOURCES:
        raise InputError(
            f"{len(heard)} targets are in the band for the whole block at {start_s:g} s, and 1 to {MAX_SOURCES} are "
            "needed: change --start-s or --snapshots"
        )
    coefficients = _polynomials(heard, local_s, orders)
    targets = [scene.targets[number] for number in heard]
    low_deg, high_deg = array.field_of_view_deg
    angles_deg = [(waves.doa_deg(target, times_s)[snapshots // 2] - low_deg) % 360 + low_deg for target in targets]
    for number, angle_deg in zip(heard, angles_deg, strict=True):
        if angle_deg > high_deg:
            raise InputError(
                f"targets[{number}] is at {(angle_deg + 180) % 360 - 180:.1f} degrees, outside the field of view "
                f"[{low_deg:g}, {high_deg:g}]: move it, or widen field_of_view_deg"
            )
    levels_db = np.array([target.snr_db for target in targets])
    amplitudes = 10 ** ((levels_db - levels_db.min()) / 20) * np.exp(1j * np.array([t.phase_rad for t in targets]))
    manifold = array.manifold(True if any(target.elevation_deg for target in targets) else elevation)
    for number, target, angle_deg in zip(heard, targets, angles_deg, strict=True):
        if target.distance_m is not None:
            raise InputError(f"targets[{number}] has a distance_m, and these trials are of far sources: remove it")
        if (
            manifold.elevation
            and manifold.front is not None
            and direction(place(angle_deg, target.elevation_deg)) @ manifold.front < 0
        ):
            raise InputError(f"targets[{number}] is behind or below the array, which reports its mirror image: move it")
    receiver = Sampling(array, rate_hz, carrier_hz, snapshots, coefficients.shape[1], manifold.elevation)
    elevations_deg = [[target.elevation_deg for target in targets]] * manifold.elevation
    return Scenario(
        receiver, np.column_stack([angles_deg, coefficients, *elevations_deg]), amplitudes, float(levels_db.min())
    )


def _phase_rad(
    scene: Scene, target: Target, times_s: NDArray[np.float64], carrier_hz: float, rate_hz: float
) -> NDArray[np.float64] | None:
    """At the array's origin and the block's baseband; None unless the target is in that band throughout."""
    cycles, frequency_hz, present = waves.arriving(scene, target, times_s)
    if scene.waveform is not None and scene.waveform.dechirped:
        reference = waves.transmitted(scene, times_s)
        cycles, frequency_hz = cycles - reference.cycles, frequency_hz - reference.frequency_hz
    shift_hz = carrier_hz - scene.carrier_hz
    if not present.all() or np.abs(frequency_hz - shift_hz).max() > rate_hz / 2:
        return None
    return np.unwrap(2 * np.pi * ((cycles - shift_hz * (times_s - times_s[0])) % 1))


def _polynomials(
    phases_rad: dict[int, NDArray[np.float64]], local_s: NDArray[np.float64], orders: range
) -> NDArray[np.float64]:
    """(targets, order) coefficients of the first order that fits every target."""
    half_s, phases = -local_s[0], np.array(list(phases_rad.values()))
    for order in orders:
        series = polynomial.polyfit(local_s / half_s, phases.T, order)
        misfits_rad = np.std(phases - polynomial.polyval(local_s / half_s, series), axis=1)
        if misfits_rad.max() <= _MISFIT_RAD:
            return series[1:].T / half_s ** np.arange(1, order + 1)
    raise InputError(
        f"the phase of targets[{list(phases_rad)[misfits_rad.argmax()]}] is {misfits_rad.max():.2g} rad from any "
        f"polynomial of order {orders[-1]} in this block: move --start-s off a flyback, shorten the block, or raise "
        "estimator.order"
    )
