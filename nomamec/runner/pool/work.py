"""What runs on an actor. Compiled problems live as long as its process."""

import io
import pickle
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

from nomamec.config.plan import Point
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.runner.cluster.calls import CallActor
from nomamec.runner.pool.messages import (
    BatchResult,
    Compile,
    DriverRequest,
    Ping,
    Prepare,
    Readiness,
    RunBatch,
)
from nomamec.runner.pool.preparation import Imports, Preparation
from nomamec.runner.rows import pack
from nomamec.runner.sharing.connection import serve_leader
from nomamec.runner.sharing.leader import SharedSearch, timed_score
from nomamec.runner.sharing.messages import JoinSearch, ScoreGroup, TimedScore
from nomamec.runner.trials import run_trials
from nomamec.runner.warm_up import exact_uses, is_compiled, warm_up
from nomamec.solvers.protocol import Solver

_MAX_OUTPUT_CHARACTERS = 20_000


class Work:
    """An actor's state. It runs whole trials for the driver, or scores groups for a leader."""

    def __init__(self) -> None:
        self._imports = Imports()
        self._points: dict[str, Point] = {}
        self._own_search = SharedSearch()
        self._joined_searches: dict[str, tuple[Solver, Problem]] = {}

    def answer(
        self, request: DriverRequest | JoinSearch | ScoreGroup, workers: Sequence[CallActor] = ()
    ) -> Readiness | BatchResult | TimedScore | None:
        """Serve one request. `workers` are the actors that may share a batch's searches."""
        match request:
            case Prepare(preparation):
                return self._prepare(preparation)
            case Compile(uses):
                warm_up(uses)
                return Readiness.READY
            case RunBatch():
                return self._run(request, workers)
            case ScoreGroup(search_id, group):
                return self._score(search_id, group)
            case JoinSearch():
                self._join(request)
            case Ping():
                pass
        return None

    def _prepare(self, preparation: Preparation) -> Readiness:
        """Import, and load the kernels, so that neither counts in a trial's time."""
        self._points, self._own_search, self._joined_searches = {}, SharedSearch(), {}
        if not self._imports.prepare(preparation):
            return Readiness.STALE
        if not all(map(is_compiled, preparation.uses)):
            return Readiness.LACKS_KERNELS
        warm_up(preparation.uses)
        return Readiness.READY

    def _run(self, batch: RunBatch, workers: Sequence[CallActor]) -> BatchResult:
        """Run a batch. What its trials print goes to the driver's log."""
        for config_id in batch.evicted:
            del self._points[config_id]
        search = self._own_search
        search.workers = list(workers)
        with self._imports.watched(), redirect_stdout(io.StringIO()) as output:
            if batch.pickled_point is not None:
                self._points[batch.config_id] = pickle.loads(batch.pickled_point)
            point = self._points[batch.config_id]
            warm_up(exact_uses([point]))  # if its kernels were still compiling at `Prepare`
            workers_for = partial(search.begin, point.solver) if workers else None
            with redirect_stderr(output):
                tables, seconds, log = run_trials(point, batch.trials, batch.settings, workers_for)
        search.end()
        if printed := output.getvalue():
            log.append(f"printed by {batch.config_id}:\n{printed[:_MAX_OUTPUT_CHARACTERS]}")
        return BatchResult(pack(tables), seconds, log)

    def _join(self, request: JoinSearch) -> None:
        """Take on a leader's solver and problem, in place of any earlier leader's.

        If the leader is on this machine, this then scores its groups until the trial ends.
        """
        with self._imports.watched():
            self._joined_searches = {request.search_id: pickle.loads(request.solver_and_problem)}
        serve_leader(request.address, request.key, partial(self._score, request.search_id))

    def _score(self, search_id: str, group: Group) -> TimedScore:
        """Score a group of a joined search.

        It raises `KeyError` if a late `JoinSearch` of another leader has replaced that search.
        The leader then goes on without this worker, and never gets another problem's score.
        """
        solver, problem = self._joined_searches[search_id]
        with self._imports.watched():
            return timed_score(solver, problem, group)
