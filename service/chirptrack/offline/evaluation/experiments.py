"""The paper's five experiments, on its own scenes or on another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from chirptrack.errors import InputError
from chirptrack.offline.evaluation.methods import METHODS
from chirptrack.offline.evaluation.scenario import Scenario, paper_four_sources, paper_one_chirp

SNRS_DB = (-20, -15, -13, -12, -10, -5, 0, 5, 10, 15, 20)
_SENSORS = (4, 8, 12, 16, 24, 32)
_ANGLES_DEG = (1, 2, 3, 4, 5, 6, 8, 10, 14, 20)
_OFFSETS = (1, 2, 4, 6, 10, 20, 30, 40, 60, 80, 100)
"""In rad/s**k for the paper's block; another block gets the same phase difference across its own length."""
_SWEEPS = {
    "angle": ("separation_deg", "angle", "deg"),
    "frequency": ("separation_rad_per_s", "frequency", "rad/s"),
    "chirp-rate": ("separation_rad_per_s2", "chirp rate", "rad/s²"),
}
NAMES = ("snr", "sensors", *_SWEEPS)


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    column: str
    """The swept value's name in the table."""
    axis: str
    """And on the plot."""
    points: dict[float, Scenario]
    methods: tuple[str, ...]

    @property
    def parameters(self) -> list[str]:
        """Their names in the table, in the order of the scores."""
        receiver = next(iter(self.points.values())).receiver
        return ["doa_deg", *(f"phi{k + 1}" for k in range(receiver.order)), *["elevation_deg"] * receiver.elevation]


def can_run(name: str, own: Scenario | None) -> bool:
    """Another array has no family of sizes, and a tone has no chirp rate."""
    return own is None or not (name == "sensors" or (name == "chirp-rate" and own.receiver.order < 2))


def design(name: str, own: Scenario | None, methods: Sequence[str], snrs_db: Sequence[float]) -> Experiment:
    """Empty `methods` and `snrs_db` stand for the defaults."""
    usable = [each for each in METHODS if METHODS[each].kind != "rival" or not (own and own.receiver.elevation)]
    if refused := [each for each in methods if each not in usable]:
        raise InputError(f"{refused[0]} estimates no elevation, which this scene has: leave it out of --methods")
    # As in the paper, the ablations of the gradient search appear once: they fail alike everywhere.
    methods = tuple(methods or (each for each in usable if name == "snr" or not each.endswith("no-search")))
    if name == "snr":
        base = own or paper_four_sources()
        points = {float(snr_db): replace(base, snr_db=snr_db) for snr_db in sorted(snrs_db or SNRS_DB)}
        axis = "SNR of the weakest source (dB)" if own else "SNR (dB)"
        return Experiment(name, f"Error against SNR: {describe(base)}", "snr_db", axis, points, methods)
    if name == "sensors":
        points = {sensors: paper_four_sources(sensors) for sensors in _SENSORS}
        title = "Time against sensors: 4 sources of order 4 at 20 dB, 128 snapshots"
        return Experiment(name, title, "sensors", "sensors", points, methods)
    base, k = own or paper_one_chirp(), list(_SWEEPS).index(name)
    stretch = (paper_one_chirp().receiver.duration_s / base.receiver.duration_s) ** k
    offsets = [stretch * each for each in (_OFFSETS if k else _ANGLES_DEG)]
    leaves_view = k == 0 and base.sources[0, 0] + offsets[-1] > base.receiver.array.field_of_view_deg[1]
    points = {offset: base.pair(k, -offset if leaves_view else offset) for offset in offsets}
    column, quantity, unit = _SWEEPS[name]
    title = f"Resolution in {quantity} at 20 dB: {describe(points[offsets[0]])}"
    return Experiment(name, title, column, f"separation ({unit})", points, methods)


def describe(scenario: Scenario) -> str:
    receiver, count = scenario.receiver, len(scenario.sources)
    sources = f"{count} source{'s' * (count > 1)} of order {receiver.order}"
    return f"{sources}, {receiver.array.sensors} sensors, {receiver.snapshots} snapshots"


def short(point: float) -> str:
    """To three figures."""
    return f"{float(f'{point:.3g}'):.5g}".replace("e+0", "e").replace("e+", "e")
