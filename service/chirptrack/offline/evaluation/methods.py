"""Everything that has a curve: our methods, the paper's ablations of them, and the rivals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from chirptrack.offline.evaluation import rivals
from chirptrack.offline.evaluation.scenario import Parameters, Sampling
from chirptrack.offline.evaluation.waveforms import Channels

Solver = Callable[[Channels], Parameters]


@dataclass(frozen=True)
class Method:
    kind: Literal["method", "ablation", "rival"]
    label: str
    colour: str
    marker: str
    build: Callable[[Sampling, int], Solver]
    """Takes the number of sources, which every method is told, as in the paper."""


def _ours(method: str, refine: str = "off", ablation: Any = None) -> Callable[[Sampling, int], Solver]:
    def build(receiver: Sampling, sources: int) -> Solver:
        from chirptrack.maths.estimation.estimator import Estimator
        from chirptrack.maths.estimation.study import Ablated

        settings: dict[str, Any] = {
            key: getattr(receiver, key) for key in ("sample_rate_hz", "carrier_hz", "order", "elevation")
        }
        settings |= {"method": method, "refine": refine, "sources": sources, "reject_dc": False}
        estimator = Ablated(ablation, receiver.array, **settings) if ablation else Estimator(receiver.array, **settings)
        estimator.prepare(receiver.snapshots)
        size = 1 + receiver.order + receiver.elevation
        return lambda block: np.reshape(
            [
                (each.doa_deg, *each.phase_coefficients, each.elevation_deg)[:size]
                for each in estimator.estimate(block).sources
            ],
            (-1, size),
        )

    return build


def _rival(solve: Callable[..., Parameters]) -> Callable[[Sampling, int], Solver]:
    return lambda receiver, sources: partial(solve, receiver, sources=sources)


# Colours are from Okabe and Ito's palette, and an ablation has its parent's.
METHODS = {
    "coherent": Method("method", "coherent", "#009E73", "o", _ours("coherent")),
    "sequential": Method("method", "sequential (Algorithm 1)", "#0072B2", "s", _ours("sequential")),
    "low-cost": Method("method", 'low-cost, refine = "auto"', "#E69F00", "D", _ours("low-cost", "auto")),
    "low-cost-unrefined": Method("method", 'low-cost, refine = "off" (Algorithm 2)', "#D55E00", "^", _ours("low-cost")),
    "sequential-random-angles": Method(
        "ablation", "Algorithm 1 with random angles", "#56B4E9", "v", _ours("sequential", ablation="random-angles")
    ),
    "sequential-no-search": Method(
        "ablation", "Algorithm 1, no gradient search", "#0072B2", "s", _ours("sequential", "off", "no-gradient-search")
    ),
    "low-cost-no-search": Method(
        "ablation", "Algorithm 2, no gradient search", "#D55E00", "^", _ours("low-cost", "off", "no-gradient-search")
    ),
    "beamformer": Method("rival", "polynomial-phase beamformer", "#CC79A7", "P", _rival(rivals.beamformer)),
    "haf": Method("rival", "high-order ambiguity function", "#777777", "x", _rival(rivals.ambiguity_function)),
    "qml": Method("rival", "quasi-ML on the STFT ridge", "#8C6D31", "+", _rival(rivals.quasi_ml)),
}
