"""Users' algorithms as the runner may meet them: cheap, slow, noisy or deadly."""

import os
import signal
import sys
import time
import traceback
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import nomamec
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.model.allocation import UeAllocation
from nomamec.solvers.protocol import GroupSolution


@dataclass(frozen=True)
class AllLocal:
    """Offloads nothing. It starts at once, where the real solvers import for a second or two."""

    zero: object = 0.0

    def allocate(self, problem, group):
        return GroupSolution((UeAllocation(share_server=self.zero),) * len(group), trace=(2.0, 1.0))


@dataclass(frozen=True)
class Faulty:
    """FS-URHSM, but for `faults`: {trial: what goes wrong}.

    With `trail`, each trial leaves a file there named after its node and process, which says
    where the package was imported from.
    """

    faults: dict = field(default_factory=dict)
    delay_s: float = 0.0
    trail: Path | None = None

    def search(self, evaluator, rng):
        trial = rng.bit_generator.seed_seq.entropy[1]
        if self.trail:
            node = sys.modules["ray"].get_runtime_context().get_node_id()
            if not (mark := self.trail / f"{node}-{os.getpid()}").exists():
                mark.write_text(nomamec.__file__)
        time.sleep(self.delay_s)
        match self.faults.get(trial):
            case "raise":
                raise ZeroDivisionError("on purpose")
            case "exit":
                sys.exit(3)
            case "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            case "sleep":
                time.sleep(600)
            case "spin":
                while True:
                    pass
            case "hang":  # As in compiled code, which no Python signal handler interrupts.
                signal.signal(signal.SIGALRM, signal.SIG_IGN)
                time.sleep(600)
            case "wait for go":
                while not (self.trail / "go").exists():
                    time.sleep(0.05)
            case "noise":
                warnings.warn("a noisy warning", stacklevel=1)
                print("a noisy line")
            case "swallow Ctrl-C":
                try:
                    signal.raise_signal(signal.SIGINT)
                except KeyboardInterrupt:
                    evaluator.n_fallbacks += 1
        return FsUrhsm().search(evaluator, rng)


@dataclass(frozen=True)
class Watched:
    """A conic solver that notes each solve in a file named after its process.

    It dawdles until `n_processes` have solved, as no leader waits for a worker that compiles.
    """

    solver: object
    trail: Path
    n_processes: int = 1
    kills_worker: bool = False

    def allocate(self, problem, group):
        from nomamec.solvers.ipca import compile_counts

        solution = self.solver.allocate(problem, group)
        with (self.trail / f"{os.getpid()}.solves").open("a") as file:
            counts = [n for shape, n in compile_counts().items() if shape.n_ues == len(group)]
            print(len(group), max(counts), file=file)
        is_worker = all(frame.name != "run_trials" for frame in traceback.extract_stack())
        if self.kills_worker and is_worker:
            os.kill(os.getpid(), signal.SIGKILL)
        if not is_worker and len(list(self.trail.glob("*.solves"))) < self.n_processes:
            time.sleep(0.5)
        return solution

    @staticmethod
    def solves(trail):
        """{process: [(the group's size, how often a problem of that size was compiled), ...]}."""
        return {
            int(path.stem): [
                tuple(map(int, line.split())) for line in path.read_text().splitlines()
            ]
            for path in trail.glob("*.solves")
        }
