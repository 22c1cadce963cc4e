"""What runs on an actor. Compiled problems live as long as its process."""

import io
import pickle
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

from nomamec.config.plan import Point, RunSettings
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.runner.cluster.line import Mate, Timed, serve
from nomamec.runner.cluster.preparation import Imports, Preparation
from nomamec.runner.cluster.team import Team, timed_score
from nomamec.runner.rows import pack
from nomamec.runner.trials import run_trials
from nomamec.runner.warm_up import warm_up
from nomamec.solvers.protocol import Solver

_MAX_OUTPUT_CHARACTERS = 20_000


class Work:
    """Runs whole trials, or scores groups for the leader of its team."""

    def __init__(self) -> None:
        self._imports = Imports()
        self._points: dict[str, Point] = {}
        self._team = Team()
        self._jobs: dict[str, tuple[Solver, Problem]] = {}

    def prepare(self, preparation: Preparation) -> bool:
        """Import and compile ahead, so that neither counts in a trial's time.

        False if an earlier sweep has left code here that is out of date.
        """
        self._points, self._team, self._jobs = {}, Team(), {}
        if not self._imports.prepare(preparation):
            return False
        warm_up(preparation.uses)
        return True

    def ping(self) -> None:
        pass

    def run(
        self,
        config_id: str,
        pickled: bytes | None,
        forgotten: list[str],
        trials: list[int],
        settings: RunSettings,
        mates: Sequence[Mate] = (),
    ) -> tuple[dict[str, bytes], float, list[str]]:
        """The point is `pickled` unless it came with an earlier call and is not `forgotten`."""
        for other in forgotten:
            del self._points[other]
        with self._imports.watched(), redirect_stdout(io.StringIO()) as output:
            if pickled is not None:
                self._points[config_id] = pickle.loads(pickled)
            point, self._team.mates = self._points[config_id], list(mates)
            workers_for = partial(self._team.begin, point.solver) if mates else None
            with redirect_stderr(output):
                tables, seconds, log = run_trials(point, trials, settings, workers_for)
        self._team.end()
        if printed := output.getvalue():
            log.append(f"printed by {config_id}:\n{printed[:_MAX_OUTPUT_CHARACTERS]}")
        return pack(tables), seconds, log

    def join(self, job_id: str, job: bytes, address: str, key: bytes) -> None:
        """Take on a leader's solver and problem, and serve it for the trial if it is near."""
        with self._imports.watched():
            self._jobs = {job_id: pickle.loads(job)}
        serve(address, key, partial(self.score, job_id))

    def score(self, job_id: str, group: Group) -> Timed:
        """This raises if a late call from an earlier leader has replaced the job."""
        with self._imports.watched():
            return timed_score(*self._jobs[job_id], group)
