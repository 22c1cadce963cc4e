"""Users' algorithms as the runner may meet them: cheap, slow, noisy or deadly."""

import os
import signal
import sys
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.model.allocation import UeAllocation
from nomamec.solvers.protocol import GroupSolution


@dataclass(frozen=True)
class AllLocal:
    """Offloads nothing. It starts at once, where the real solvers import for a second or two."""

    def allocate(self, problem, group):
        return GroupSolution((UeAllocation(),) * len(group), trace=(2.0, 1.0))


@dataclass(frozen=True)
class Faulty:
    """FS-URHSM, but for `faults`: {trial: what goes wrong}.

    With `trail`, each trial leaves a file there named after its node and process.
    """

    faults: dict = field(default_factory=dict)
    delay_s: float = 0.0
    trail: Path | None = None

    def search(self, evaluator, rng):
        trial = rng.bit_generator.seed_seq.entropy[1]
        if self.trail:
            (self.trail / f"{os.environ.get('RAY_NODE_ID', 'driver')}-{os.getpid()}").touch()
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
            case "hang":  # As in compiled code, which no Python signal handler interrupts.
                signal.signal(signal.SIGALRM, signal.SIG_IGN)
                time.sleep(600)
            case "noise":
                warnings.warn("a noisy warning", stacklevel=1)
                print("a noisy line")
            case "swallow Ctrl-C":
                try:
                    signal.raise_signal(signal.SIGINT)
                except KeyboardInterrupt:
                    evaluator.n_fallbacks += 1
        return FsUrhsm().search(evaluator, rng)
