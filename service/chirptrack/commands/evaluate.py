"""`chirptrack evaluate`."""

import math
import sys
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.errors import InputError
from chirptrack.realtime.workers.children import cores
from chirptrack.text import one_line

if TYPE_CHECKING:
    from chirptrack.offline.evaluation.experiments import Experiment
    from chirptrack.offline.evaluation.runner import Effort

_PICTURE = "steps"
_MAX_TRIALS = 100_000


def evaluate(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(help="Any of snr, sensors, angle, frequency, chirp-rate and steps. By default, all."),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder for the CSV and PNG files.")] = Path(
        "evaluation"
    ),
    scene: Annotated[str | None, typer.Option(help="Your scene file, instead of the paper's scenes.")] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="With --scene: take the array, band, block and order from it.")
    ] = None,
    snapshots: Annotated[int | None, typer.Option(min=32, max=16_384, help="With --scene: the block's length.")] = None,
    start_s: Annotated[float | None, typer.Option(min=0, help="With --scene: when the block begins.")] = None,
    methods: Annotated[str, typer.Option(help="Comma-separated curves, such as coherent,low-cost,haf.")] = "",
    snr_db: Annotated[str, typer.Option(help="Comma-separated SNRs for the snr experiment.")] = "",
    trials: Annotated[int, typer.Option(min=1, max=_MAX_TRIALS, help="For each method at each point.")] = 100,
    rival_trials: Annotated[
        int | None, typer.Option(min=1, max=_MAX_TRIALS, help="For the slow rivals. By default, a twentieth as many.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(min=1, max=1024, help="Processes. By default, one a core.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the noise.")] = 0,
) -> None:
    """Measure the methods against the Cramér-Rao bound, on the paper's experiments or on your own scene."""
    from chirptrack.offline.evaluation.experiments import NAMES, can_run, design
    from chirptrack.offline.evaluation.methods import METHODS
    from chirptrack.offline.evaluation.own_scene import own_scenario
    from chirptrack.offline.evaluation.runner import Effort
    from chirptrack.offline.evaluation.scenario import paper_four_sources

    names = _choices("experiment", ",".join(experiments or ()), (*NAMES, _PICTURE))
    if scene is None and (config, snapshots, start_s) != (None, None, None):
        raise InputError("--config, --snapshots and --start-s describe a block of your own scene: add --scene")
    if not math.isfinite(start_s or 0):
        raise InputError(f"--start-s {start_s}: give a time in seconds")
    own = None if scene is None else own_scenario(scene, config, snapshots, start_s or 0.0)
    if unfit := [name for name in names if not can_run(name, own)]:
        raise InputError(f"{unfit[0]} cannot run here: sensors needs the paper's scene, and chirp-rate order 2 or more")
    names = names or [name for name in (*NAMES, _PICTURE) if can_run(name, own)]
    chosen, snrs_db = _choices("method", methods, METHODS), _snrs_db(snr_db)
    plan = [design(name, own, chosen, snrs_db) for name in names if name != _PICTURE]

    for warning in own.receiver.array.ambiguities(own.receiver.carrier_hz) if own else ():
        print(f"warning: {warning}", file=sys.stderr)
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        _compile()
        if _PICTURE in names:
            from chirptrack.offline.evaluation.picture import draw

            draw(out / f"{_PICTURE}.png", own or paper_four_sources(snr_db=0.0), seed)
        _run(plan, Effort(trials, rival_trials or math.ceil(trials / 20), seed), jobs or cores(), out)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}; give --out another folder") from None
    print(one_line(f"The results are in {out}"))


def _run(plan: list["Experiment"], effort: "Effort", jobs: int, out: Path) -> None:
    """Each experiment is written as it ends, so an interrupted run keeps those before."""
    from rich.console import Console
    from rich.progress import Progress

    from chirptrack.offline.evaluation import runner, tables
    from chirptrack.offline.evaluation.plots import plot

    console = Console(stderr=True)
    # Rich would send stdout through the bar's own stream, which is right only if both are the terminal.
    bar = Progress(
        console=console, transient=True, disable=not console.is_terminal, redirect_stdout=sys.stdout.isatty()
    )
    with runner.workers(jobs) as pool, bar:
        task = bar.add_task("", total=sum(map(effort.cost, plan)))
        for experiment in plan:
            bar.update(task, description=experiment.name)
            scores = runner.run(pool, experiment, effort, lambda cost: bar.advance(task, cost))
            tables.write_csv(out / f"{experiment.name}.csv", experiment, scores)
            plot(out / f"{experiment.name}.png", experiment, scores)
            print(tables.summary(experiment, scores), end="\n\n", flush=True)


def _compile() -> None:
    """Once, here, rather than in every worker."""
    from chirptrack.config import Settings
    from chirptrack.config.core import ArraySettings
    from chirptrack.modes import mode_of
    from chirptrack.realtime.runtime.kernels import compile_kernels

    plainest = mode_of(Settings.model_construct(array=ArraySettings(sensors=2, spacing_m=1)))
    compile_kernels(plainest, say=lambda notice: print(notice, file=sys.stderr))


def _choices(what: str, text: str, known: Collection[str]) -> list[str]:
    from chirptrack.config.mistakes import closest

    words = list(dict.fromkeys(text.lower().replace(",", " ").split()))
    for word in words:
        if word not in known:
            meant = closest(word, known)
            remedy = f"did you mean {meant}?" if meant else f"use any of {', '.join(known)}"
            raise InputError(f"there is no {what} {word}: {remedy}")
    return words


def _snrs_db(text: str) -> list[float]:
    try:
        values = [float(word) for word in text.replace(",", " ").split()]
        if all(-100 <= value <= 120 for value in values):
            return values
    except ValueError:
        pass
    raise InputError(f"--snr-db {text}: give numbers from -100 to 120, such as --snr-db=-10,0,10")
