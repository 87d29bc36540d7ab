"""What the tracker's kernels know of the settings and the stream."""

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.options import MAX_ORDER
from chirptrack.tracking import life
from chirptrack.tracking.signals import phase
from chirptrack.tracking.signals.delay import TERMS, Ramp
from chirptrack.tracking.signals.kalman import Record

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


@kernel
def dynamics_of(model: Record) -> phase.Dynamics:
    hypotheses = phase.DELAY_HYPOTHESES if model.follows_delay else phase.EMITTER_HYPOTHESES
    process_noise = model.process_noise[: TERMS if model.follows_delay else model.order]
    return phase.Dynamics(hypotheses, process_noise, model.band, Ramp(model.ramp[0], model.ramp[1]))
