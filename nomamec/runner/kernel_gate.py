"""Holding back a sweep's points while their kernels compile, so that the others can go on."""

import time
from contextlib import ExitStack

from nomamec.config.plan import Plan
from nomamec.runner.schedule import Batch, Schedule
from nomamec.runner.signals import Stop
from nomamec.runner.warm_up import exact_uses, is_compiled, start_compiling, use_of, warm_up
from nomamec.solvers.compiling.progress import Notify

_WAIT_S = 0.05


class KernelGate(ExitStack):
    """Compiles the plan's missing kernels in child processes, which end with this context."""

    def __init__(self, plan: Plan, schedule: Schedule, notify: Notify, stop: Stop) -> None:
        super().__init__()
        self._schedule, self._notify, self._stop = schedule, notify, stop
        self._uses = exact_uses(plan.points)
        self._held = self._uses
        if self._uses:
            self._children = self.enter_context(start_compiling(self._uses, notify))
            self._hold_back()

    def update(self) -> None:
        """Show the progress, and let in the points whose kernels have been compiled since."""
        if not self._uses:
            return
        # What `optimal` reaches in its time limit depends on having a core, so it waits for all.
        is_compiling = self._children.are_running()
        held = [u for u in self._held if is_compiling and (u.is_optimal or not is_compiled(u))]
        if held != self._held:
            self._held = held
            self._hold_back()

    def load(self) -> bool:
        """Load the kernels of the points that are let in. Returns False if `stop` came meanwhile.

        This also compiles whatever the children have left.
        """
        try:
            with self._stop.at_once():
                warm_up([use for use in self._uses if use not in self._held], self._notify)
        except BaseException:
            if not self._stop:
                raise
        return not self._stop

    def take(self) -> Batch | None:
        """A batch to run in this process; or None, after a short wait, if all are held back."""
        if self.load() and (batch := self._schedule.take(1)):
            return batch
        time.sleep(_WAIT_S)
        return None

    def _hold_back(self) -> None:
        self._schedule.hold_back(lambda point: use_of(point) in self._held)
