"""Noticing that a Ray has stopped answering."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from nomamec.model.errors import InputError

# Long enough for a network's hiccup. After 60 s Ray ends the process that is connected to it.
_SILENCE_S = 30.0
_PROMPT_S = 0.1  # The longest that one check holds up its caller.


def in_background(call: Callable[[], object]) -> Future[object]:
    """Run a call in a thread that can be abandoned, as some of Ray's calls may never return."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


class RayHeartbeat:
    """Asks Ray's head for signs of life, and gives up on it after a long silence.

    It uses Ray's own connection, as opening and dropping another can end `kubectl port-forward`.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        self._question: Future[object] | None = None
        self._silent_since: float | None = None

    def answers(self) -> bool:
        """Whether the head has answered since the last call. Raises after a long silence."""
        import ray

        self._question = question = self._question or in_background(ray.nodes)
        if wait([question], _PROMPT_S).done:
            self._question = None
            if question.exception() is None:
                self._silent_since = None
                return True
        self._silent_since = self._silent_since or time.monotonic()
        if time.monotonic() - self._silent_since > _SILENCE_S:
            raise InputError(
                f"Ray at {self._address} has stopped answering. Finished trials are saved; run "
                "the same command to go on"
            )
        return False
