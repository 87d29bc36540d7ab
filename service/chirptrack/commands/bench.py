"""`chirptrack bench`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import BoardName, warn
from chirptrack.errors import InputError

if TYPE_CHECKING:
    from chirptrack.config import Settings
    from chirptrack.offline.benchmark.measure import Measurements


def bench(
    config: Annotated[Path, typer.Option("--config", "-c", help="The configuration to time.")],
    seconds: Annotated[float, typer.Option(help="Length of each trial.")] = 3.0,
    sources: Annotated[int, typer.Option(min=0, max=16, help="Tones in the test signal, or movers in a dwell.")] = 4,
    scene: Annotated[str | None, typer.Option(help="Use this scene's targets instead: a file or a name.")] = None,
    frame_snapshots: Annotated[
        int | None, typer.Option(min=1, max=1 << 24, help="Length of a frame. Default: one hop, up to 256 KiB.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    board: BoardName = None,
) -> None:
    """Measure a configuration's block rate, latency and highest loss-free sample rate on this machine.

    It runs its own service on private ports and feeds it native frames, unencrypted. Keep the machine quiet meanwhile.
    """
    from pydantic_core import to_json
    from rich.console import Console

    from chirptrack.config.boards import load_configuration
    from chirptrack.modes import mode_of
    from chirptrack.offline.benchmark.measure import measure
    from chirptrack.offline.benchmark.workload import Workload
    from chirptrack.realtime.runtime.kernels import compile_kernels
    from chirptrack.simulation import load_scene

    if not 0.1 <= seconds <= 3600:
        raise InputError(f"--seconds {seconds:g}: give from 0.1 to 3600")
    settings = load_configuration(config, board, warn)
    console = Console(stderr=True)
    with console.status("making the test signal") as status:
        compile_kernels(mode_of(settings), say=console.print)
        workload = Workload(settings, sources, load_scene(scene) if scene else None, frame_snapshots)
        figures = measure(workload, seconds, status.update)
    if as_json:
        print(to_json({"version": 1, **dataclasses.asdict(figures)}, indent=2, inf_nan_mode="null").decode())
    else:
        print(_describe(settings, figures))


def _describe(settings: "Settings", figures: "Measurements") -> str:
    from chirptrack.modes import mode_of
    from chirptrack.realtime.conditioning import block_snapshots

    estimator, workers = settings.estimator, settings.workers
    pool = f"the cluster at {workers.scheduler}" if workers.scheduler else f"workers.count = {workers.count}"
    median_ms, p99_ms = 1e3 * figures.half_load_latency_median_s, 1e3 * figures.half_load_latency_p99_s
    top_hz, needed_hz = figures.loss_free_sample_rate_hz, figures.configured_sample_rate_hz
    rows = {
        "Blocks": f"{settings.array.build().sensors} sensors x {block_snapshots(settings)} snapshots, "
        f"{estimator.method}, order {estimator.order}, {figures.sources_found:.1f} sources found",
        "Estimator alone": f"{1e3 * figures.estimator_s:.2f} ms a block, {1 / figures.estimator_s:,.0f} blocks/s",
        "Whole service": f"{figures.blocks_per_s:,.0f} blocks/s with {pool}",
        "Latency at half load": f"median {median_ms:.2f} ms, 99th percentile {p99_ms:.2f} ms",
        "Highest loss-free rate": f"{_rate(top_hz)} on each channel" if top_hz else "none found",
        "Start": f"{figures.start_s:.1f} s",
        "Memory": ", ".join(f"{kind} {size / 1e6:.0f} MB" for kind, size in figures.memory_bytes.items()) or "unknown",
    }
    if top_hz is None:
        verdict = "Every rate tried lost blocks or fell behind: is the machine busy?"
    elif top_hz >= needed_hz:
        verdict = f"Your {_rate(needed_hz)} fits {top_hz / needed_hz:,.1f} times over."
    else:
        verdict = f"Your {_rate(needed_hz)} is too fast: add workers, or {mode_of(settings).less_work}."
    return "\n".join([*(f"{name:<24}{value}" for name, value in rows.items()), "", verdict])


def _rate(rate_hz: float) -> str:
    scale, prefix = (1e6, "M") if rate_hz >= 1e6 else (1e3, "k") if rate_hz >= 1e3 else (1, "")
    return f"{rate_hz / scale:.4g} {prefix}S/s"
