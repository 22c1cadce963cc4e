"""What runs on the workers. Compiled problems live as long as the actor's process."""

import importlib
import io
import pickle
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import ray
from ray import cloudpickle

from nomamec.config.plan import Point, RunSettings
from nomamec.model.errors import InputError
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.runner.rows import pack
from nomamec.runner.trials import run_trials
from nomamec.runner.warm_up import ExactUse, warm_up
from nomamec.solvers.protocol import Scored, Solver, score_group

_GROUPS_PER_CALL = 2
_MAX_OUTPUT_CHARACTERS = 20_000


class Actor:
    """Runs whole trials, or scores groups for the actor that leads its team."""

    _point: Point
    _lent_to: tuple[Solver, Problem]

    def prepare(
        self, folders: list[str], modules: dict[str, bytes | None], uses: list[ExactUse]
    ) -> None:
        """Import and compile ahead, so that neither counts in a trial's time.

        A plug-in comes with its source as the driver found it, which `config_id` stands for.
        """
        sys.path += [folder for folder in folders if folder not in sys.path]
        for name, source in modules.items():
            path = importlib.import_module(name).__file__
            if source is not None and path and Path(path).read_bytes() != source:
                raise InputError(f"{path} has changed since the sweep began; run the command again")
        warm_up(uses)

    def ping(self) -> None:
        pass

    def run(
        self, point: bytes | None, trials: list[int], settings: RunSettings, team: list[Any]
    ) -> tuple[dict[str, bytes], float, list[str]]:
        """`point` is None when it is that of the previous call."""
        if point is not None:
            self._point = pickle.loads(point)
        solver = self._point.solver
        workers_for = (lambda problem: Team(team, solver, problem)) if team else None
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
            tables, seconds, log = run_trials(self._point, trials, settings, workers_for)
        if printed := output.getvalue():
            log.append(f"printed by {self._point.config_id}:\n{printed[:_MAX_OUTPUT_CHARACTERS]}")
        return pack(tables), seconds, log

    def score(self, job: bytes | None, groups: list[Group]) -> list[Scored | None]:
        """`job` is None when the solver and the problem are those of the previous call."""
        if job is not None:
            self._lent_to = pickle.loads(job)
        return _score_all(*self._lent_to, groups)


class Team:
    """The `Workers` of one trial: the actor that runs its search, and those lent to it.

    A group that raises, or whose actor dies, comes back as None. If the search needs that group it
    solves it itself, and so meets the same error as it would have alone.
    """

    def __init__(self, actors: list[Any], solver: Solver, problem: Problem) -> None:
        self._solver, self._problem = solver, problem
        job = cloudpickle.dumps((solver, problem))
        self._unsent_job: dict[Any, bytes | None] = dict.fromkeys(actors, job)

    @property
    def width(self) -> int:
        return _GROUPS_PER_CALL * (len(self._unsent_job) + 1)

    def score_groups(self, groups: Sequence[Group]) -> list[Scored | None]:
        actors = list(self._unsent_job)[: len(groups) - 1]
        step = len(actors) + 1
        calls = [
            actor.score.remote(self._unsent_job[actor], list(groups[first::step]))
            for first, actor in enumerate(actors, 1)
        ]
        scores: list[Scored | None] = [None] * len(groups)
        scores[::step] = _score_all(self._solver, self._problem, groups[::step])
        for first, (actor, call) in enumerate(zip(actors, calls, strict=True), 1):
            try:
                scores[first::step] = ray.get(call)
                self._unsent_job[actor] = None
            except ray.exceptions.RayError:
                del self._unsent_job[actor]
        return scores


def _score_all(solver: Solver, problem: Problem, groups: Sequence[Group]) -> list[Scored | None]:
    scores: list[Scored | None] = [None] * len(groups)
    for index, group in enumerate(groups):
        with suppress(Exception):
            scores[index] = score_group(solver, problem, group)
    return scores
