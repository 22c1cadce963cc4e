"""What the driver asks of an actor, and what the actor answers. `Work.answer` serves them.

They travel as pickled bytes, so the relay passes them on without importing a plug-in.
"""

from dataclasses import dataclass
from enum import Enum, auto

from nomamec.config.plan import RunSettings
from nomamec.runner.pool.preparation import Preparation
from nomamec.runner.warm_up import ExactUse


@dataclass(frozen=True)
class Ping:
    """Asks whether the actor is alive and has finished its earlier calls. The answer is None."""


@dataclass(frozen=True)
class Prepare:
    """Asks the actor to import and load what a sweep needs. The answer is a `Readiness`."""

    preparation: Preparation


@dataclass(frozen=True)
class Compile:
    """Asks the actor to compile the kernels that its node lacks. The answer is `READY`."""

    uses: list[ExactUse]


class Readiness(Enum):
    """Whether an actor may be given batches."""

    READY = auto()
    LACKS_KERNELS = auto()  # It must be asked to `Compile`.
    STALE = auto()  # It holds out-of-date code from an earlier sweep, and must be replaced.


@dataclass(frozen=True)
class RunBatch:
    """Asks the actor to run some trials of one point. The answer is a `BatchResult`.

    pickled_point: None if the actor has it cached from an earlier batch.
    evicted: the `config_id`s of the points that it is to drop from its cache.
    """

    config_id: str
    pickled_point: bytes | None
    evicted: list[str]
    trials: list[int]
    settings: RunSettings


@dataclass(frozen=True)
class BatchResult:
    """A `Finished` whose tables are packed for the journey by `rows.pack`."""

    packed_tables: dict[str, bytes]
    seconds: float
    log: list[str]


DriverRequest = Ping | Prepare | Compile | RunBatch
