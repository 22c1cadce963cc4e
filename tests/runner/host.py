"""A program that runs several sweeps and goes on. `test_host.py` starts it in an empty folder."""

import faulthandler
import logging
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from nomamec.runner.cluster.embedded import embedded_ray
from nomamec.runner.driver import run_plan
from tests.runner.plans import plan, point


def state():
    ours, root = logging.getLogger("nomamec.run"), logging.getLogger()
    return (
        [signal.getsignal(number) for number in signal.valid_signals()],
        [(log.level, log.propagate, list(log.handlers)) for log in (ours, root)],
        (logging.getLogRecordFactory(), sys.excepthook, faulthandler.is_enabled()),
        (dict(os.environ), Path.cwd(), list(sys.path), sys.stdout, sys.stderr),
    )


def search_that_says(word):
    class Mine:
        def search(self, evaluator, rng):
            import neighbour

            raise ValueError(word, neighbour.WORD, Path.cwd().name, os.environ.get("MOOD"))

    return Mine()


def said(word):
    sweep = plan("run", point(search=search_that_says(word), n_trials=1), parallel="auto")
    (message,) = run_plan(sweep, in_host=True).failures
    return message.removeprefix("ValueError: ")


def heads():
    children = psutil.Process().children(recursive=True)
    return [child for child in children if child.name() == "gcs_server"]


def move_to(folder):
    folder.mkdir()
    (folder / "neighbour.py").write_text(f"WORD = '{folder.name}'")
    os.chdir(folder)
    sys.path.insert(0, str(folder))


def main():
    home = Path.cwd()
    move_to(home / "a")
    before = state()
    assert said("first") == "('first', 'a', 'a', None)"
    assert state() == before
    assert "ray" not in sys.modules
    (head,) = heads()

    with ThreadPoolExecutor(1) as threads:
        assert threads.submit(said, "second").result() == "('second', 'a', 'a', None)"
    move_to(home / "b")
    os.environ["MOOD"] = "calm"
    assert said("third") == "('third', 'b', 'b', 'calm')"
    assert heads() == [head]

    with embedded_ray(1):  # The program's own Ray is used while it lasts, and ours is unharmed.
        own = run_plan(plan("own", point(), parallel="auto"), in_host=True)
        assert (own.n_computed, own.exit_code, len(heads())) == (20, 0, 2)
    assert said("fourth") == "('fourth', 'b', 'b', 'calm')"
    assert head in heads()

    head.kill()
    assert said("fifth") == "('fifth', 'b', 'b', 'calm')"


if __name__ == "__main__":
    main()
