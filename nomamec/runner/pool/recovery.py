"""What becomes of the work of a process that is lost. Ray's own restarts and retries stay off.

An actor stores nothing, and a batch's rows reach the driver all at once or not at all. So a lost
batch has left no row, and as a trial depends only on its point and number, running it again gives
the rows that it would have given.

The trial may itself be what killed the actor, and must then not be retried for ever. But in a
batch nobody knows which trial was running. So the trials go back to the schedule one by one, and
each runs alone on an actor. A trial that loses its actor twice while alone becomes a `failed` row.

Other losses need nothing more here:
- A node: each of its actors is lost.
- A worker of a shared search: it holds no batch, and its leader solves its groups (`sharing/`).
  The pool finds it lost by the ping in `PoolActor.release`, once the leader's batch has ended.
- The relay or Ray's head: every call fails with `InputError`. The driver then saves its rows and
  stops, and the same command computes the trials that have none.
"""

import time
from collections import Counter

from nomamec.runner.pool.actor import PoolActor
from nomamec.runner.schedule import Batch, Schedule
from nomamec.runner.signals import Stop
from nomamec.runner.trials import failure

# A single loss may be the node's fault, or the network's.
_LOSSES_TO_FAIL = 2
_CRASH_MESSAGE = "crash: the trial's process died twice; see run.log"


class Recovery:
    """Gives each batch of a lost actor back to the schedule, to be retried or as a failure."""

    def __init__(self, schedule: Schedule, stop: Stop) -> None:
        self._schedule, self._stop = schedule, stop
        self._n_losses: Counter[tuple[str, int]] = Counter()

    def after_crash(self, actor: PoolActor) -> None:
        """The actor's process or its node is gone."""
        if batch := self._lone_trial(actor):
            key = batch.ledger.point.config_id, batch.trials[0]
            self._n_losses[key] += 1
            if self._n_losses[key] >= _LOSSES_TO_FAIL:
                self._fail(actor, batch, _CRASH_MESSAGE)
                return
        self._retry(actor)

    def after_timeout(self, actor: PoolActor, message: str) -> None:
        """The pool has killed the actor for running past `trial_timeout_s`."""
        if batch := self._lone_trial(actor):
            self._fail(actor, batch, message)
        else:
            self._retry(actor)

    def _lone_trial(self, actor: PoolActor) -> Batch | None:
        """The actor's batch, if it held just one trial, which can therefore be blamed.

        No trial is blamed once the sweep is being stopped, as that signal may reach actors too.
        """
        batches = actor.batches
        if len(batches) == 1 and len(batches[0].trials) == 1 and not self._stop:
            return batches[0]
        return None

    def _retry(self, actor: PoolActor) -> None:
        for batch in actor.batches:
            self._schedule.retry_singly(batch)

    def _fail(self, actor: PoolActor, batch: Batch, message: str) -> None:
        seconds = time.monotonic() - actor.busy_since
        self._schedule.finish(batch, failure(batch.ledger.point, batch.trials[0], message, seconds))
