"""Running a batch of trials in this process, be it an actor or the driver."""

import traceback
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

from nomamec.config.plan import Point, RunSettings
from nomamec.matching.evaluator import Workers
from nomamec.matching.solve import solve_problem
from nomamec.model.errors import described
from nomamec.model.problem import Problem
from nomamec.model.result import Result
from nomamec.results.schema import Tables
from nomamec.runner.rows import Rows
from nomamec.runner.signals import Stop, time_limit
from nomamec.runner.threads import caught_warnings

BATCH_LIMIT_S = 1.0
"""A batch starts no trial after this long, which bounds the work that a kill can lose."""
_MAX_MESSAGE_CHARACTERS = 2000


class Finished(NamedTuple):
    """The rows of a batch's first trials, or of all of them, and what belongs in the log."""

    tables: Tables
    seconds: float
    log: list[str]


def run_trials(
    point: Point,
    trials: Sequence[int],
    settings: RunSettings,
    workers_for: Callable[[Problem], Workers] | None = None,
    stop: Stop | None = None,
) -> Finished:
    """Draw and solve trials of one point in order, until `BATCH_LIMIT_S` has passed.

    An error or a timeout gives a `failed` row. A trial that `stop` broke off gives no row.
    workers_for: gives the processes that share a problem's search.
    """
    rows, log = Rows(point), []
    started, timeout_s = perf_counter(), settings.trial_timeout_s
    stop = Stop() if stop is None else stop
    with caught_warnings() as caught:
        for trial in trials:
            instance, began = None, perf_counter()
            try:
                with stop.at_once(), time_limit(timeout_s):
                    instance = point.scenario.draw(point.request, point.seed, trial)
                    problem = Problem(instance, point.scheme, point.objective)
                    workers = workers_for(problem) if workers_for else None
                    result = solve_problem(
                        problem, point.solver, point.search, point.seed, trial, workers
                    )
            except BaseException as error:  # A plug-in's sys.exit() must not end the sweep.
                if stop:
                    break
                result = Result("failed", _printable(described(error)))
                log.append(f"{point.config_id} trial {trial}: {traceback.format_exc()}")
            if stop:
                break
            now = perf_counter()
            if timeout_s is not None and now - began >= timeout_s:
                result = Result("failed", timeout_message(timeout_s))
            rows.add(trial, instance, result, now - began)
            if now - started > BATCH_LIMIT_S or (settings.fail_fast and result.status == "failed"):
                break
    log += caught
    return Finished(rows.tables(), perf_counter() - started, log)


def failure(point: Point, trial: int, message: str, seconds: float) -> Finished:
    """The row of a trial that took its actor down with it."""
    rows = Rows(point)
    rows.add(trial, None, Result("failed", message), seconds)
    return Finished(rows.tables(), seconds, [f"{point.config_id} trial {trial}: {message}"])


def timeout_message(timeout_s: float) -> str:
    return f"timeout: the trial ran longer than trial_timeout_s={timeout_s:g}"


def _printable(message: str) -> str:
    return message[:_MAX_MESSAGE_CHARACTERS].encode(errors="backslashreplace").decode()
