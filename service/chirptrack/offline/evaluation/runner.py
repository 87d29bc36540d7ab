"""Running an experiment's trials in worker processes."""

import functools
import multiprocessing
import os
import pickle
import signal
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass

from chirptrack.errors import InputError
from chirptrack.offline.evaluation.experiments import Experiment
from chirptrack.offline.evaluation.methods import METHODS, Solver
from chirptrack.offline.evaluation.scenario import Parameters, Scenario
from chirptrack.offline.evaluation.scoring import Score, score
from chirptrack.realtime.workers.children import die_with_parent

Scores = dict[str, dict[float, Score]]
"""By method, then by point."""

# A rival's trial takes about this many of ours. It only shares out the work and paces the progress bar.
_RIVAL_COST = 50
# Of a task, in trials of ours times samples: about a quarter of a second.
_TASK_COST = 100 * 1024
# A median time settles long before a rate of outliers does.
_TIMING_SHARE = 4


@dataclass(frozen=True)
class Effort:
    trials: int
    rival_trials: int
    seed: int

    def trials_of(self, experiment: Experiment, method: str) -> int:
        trials = self.rival_trials if METHODS[method].kind == "rival" else self.trials
        return -(-trials // _TIMING_SHARE) if experiment.name == "sensors" else trials

    def cost(self, experiment: Experiment) -> int:
        """The total of what `run` will report as progress."""
        return sum(
            self.trials_of(experiment, method) * _trial_cost(scenario, method)
            for method in experiment.methods
            for scenario in experiment.points.values()
        )


@contextmanager
def workers(count: int) -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker, (os.getpid(),))
    try:
        yield pool
    except BrokenProcessPool:
        raise InputError("a worker died, perhaps for want of memory: lower --jobs") from None
    finally:
        # After Ctrl-C, a trial of a large block is not worth waiting for.
        for child in set(multiprocessing.active_children()) - others:
            child.kill()
        pool.shutdown(cancel_futures=True)


def run(pool: ProcessPoolExecutor, experiment: Experiment, effort: Effort, advance: Callable[[int], None]) -> Scores:
    tasks = []
    for method in experiment.methods:
        trials = range(effort.trials_of(experiment, method))
        for point, scenario in experiment.points.items():
            cost = _trial_cost(scenario, method)
            step = max(1, _TASK_COST // cost)
            for first in trials[::step]:
                task = pool.submit(_run_trials, scenario, method, effort.seed, trials[first : first + step])
                tasks.append((method, point, cost, task))
    outcomes: dict[tuple[str, float], list[tuple[Parameters, float]]] = defaultdict(list)
    for method, point, cost, task in tasks:
        outcomes[method, point] += task.result()
        advance(cost * len(task.result()))
    scores: Scores = {method: {} for method in experiment.methods}
    for (method, point), pairs in outcomes.items():
        scores[method][point] = score(
            experiment.points[point], [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        )
    return scores


def _trial_cost(scenario: Scenario, method: str) -> int:
    samples = scenario.receiver.array.sensors * scenario.receiver.snapshots
    return samples * len(scenario.sources) * (_RIVAL_COST if METHODS[method].kind == "rival" else 1) // 4


def _start_worker(parent_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with_parent(parent_pid)


@functools.lru_cache(maxsize=1)
def _solver(method: str, pickled_receiver: bytes, sources: int) -> Solver:
    return METHODS[method].build(pickle.loads(pickled_receiver), sources)


def _run_trials(scenario: Scenario, method: str, seed: int, trials: range) -> list[tuple[Parameters, float]]:
    """Each trial's answer and processor time, which unlike the clock's does not count the other workers' turns."""
    solve = _solver(method, pickle.dumps(scenario.receiver), len(scenario.sources))
    clean, outcomes = scenario.clean_block(), []
    for trial in trials:
        block = clean + scenario.noise(seed, trial)
        start_s = time.process_time()
        found = solve(block)
        outcomes.append((found, time.process_time() - start_s))
    return outcomes
