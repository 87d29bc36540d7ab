"""What the tracker's kernels know of the settings and the stream."""

import math

import numpy as np

from chirptrack.config import Settings
from chirptrack.jit import kernel
from chirptrack.maths.estimation.options import MAX_ORDER
from chirptrack.maths.estimation.table import Table
from chirptrack.maths.model.array import Array
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.tracking import life, phase
from chirptrack.realtime.tracking.delay import TERMS, Ramp
from chirptrack.realtime.tracking.kalman import Record
from chirptrack.realtime.tracking.radar import Transmitter

MODEL = np.dtype(
    [
        ("rules", life.RULES),
        ("order", int),
        ("max_change", int),  # of a signal, from one detection to the next
        ("block_s", float),
        ("step_blocks", float),  # the hop, but at least 1
        ("carrier_hz", float),
        ("band", float),  # as in `phase.Dynamics`
        ("gain_db", float),  # of a block's SNR over a sample's
        ("view_deg", float, 2),
        ("doa_noise_variance", float),
        ("process_noise", float, MAX_ORDER),
        ("track_echoes", bool),
        # The rest is 0 without a transmitter.
        ("has_transmitter", bool),
        ("follows_delay", bool),
        ("delay_variances", float, TERMS),  # of a new echo
        ("ramp", float, len(Ramp._fields)),
        ("undelayed", float, MAX_ORDER),  # the phase coefficients, in blocks, of an echo with no delay
    ],
    align=True,
)


def build_model(info: BlockInfo, settings: Settings, array: Array, transmitter: Transmitter | None) -> Table:
    """One row of MODEL, for the blocks of an epoch. An array costs less to pass to a kernel than a record does."""
    models = np.zeros(1, MODEL)
    model, rules, order = models.view(np.recarray)[0], settings.tracking, settings.estimator.order
    model.rules = tuple(getattr(rules, name) for name in life.RULES.names or ())
    model.order, model.max_change = order, _max_change(settings)
    model.block_s, model.carrier_hz = info.snapshots / info.sample_rate_hz, info.carrier_hz
    model.band, model.gain_db = 2 * math.pi * info.snapshots, 10 * math.log10(array.sensors * info.snapshots)
    model.view_deg, model.doa_noise_variance = array.field_of_view_deg, rules.doa_noise_deg**2
    model.has_transmitter = transmitter is not None
    model.track_echoes = rules.track_echoes or model.has_transmitter
    if transmitter and (waveform := transmitter.waveform).is_sweep:
        model.follows_delay = True
        model.step_blocks = max(1.0, waveform.use_every * waveform.interval_s / model.block_s)
        model.delay_variances, model.process_noise[:TERMS] = transmitter.delay_model(model.block_s)
    else:
        model.step_blocks = max(1.0, (settings.window.hop or 0) / info.snapshots)
        # Each coefficient's drift moves the frequency about equally far in a step.
        model.process_noise[:order] = model.step_blocks ** -np.arange(1.0, 2 * order, 2)
    return models


def _max_change(settings: Settings) -> int:
    """An echo of a known waveform never breaks off. At order 1 a signal has no shape, so a flyback is a jump."""
    if settings.waveform is not None:
        return phase.FAST_DRIFT
    if settings.tracking.follow_jumps:
        return phase.JUMP
    return phase.FLYBACK if settings.estimator.order > 1 else phase.FAST_DRIFT


@kernel
def dynamics_of(model: Record) -> phase.Dynamics:
    hypotheses = phase.DELAY_HYPOTHESES if model.follows_delay else phase.EMITTER_HYPOTHESES
    process_noise = model.process_noise[: TERMS if model.follows_delay else model.order]
    return phase.Dynamics(hypotheses, process_noise, model.band, Ramp(model.ramp[0], model.ramp[1]))
