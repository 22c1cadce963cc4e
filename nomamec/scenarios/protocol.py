"""What a scenario generator is."""

from dataclasses import dataclass
from typing import Protocol

from nomamec.files.unit_warnings import slips
from nomamec.model.instance import Instance


@dataclass(frozen=True)
class Request:
    """The sizes and tasks that a point of the sweep asks for; the tuples have one entry a UE."""

    n_ues: int
    n_helpers: int
    n_servers: int
    n_rbs: int
    data_bits: tuple[float, ...]
    weight_energy: tuple[float, ...]


def request_warnings(request: Request) -> tuple[str, ...]:
    """Warnings for task sizes that look meant in another unit."""
    return slips({"data_bits": request.data_bits})


class Scenario(Protocol):
    """Built once on the driver, where it reads its files, then pickled to the actors.

    Optional members:
        revision: an int to raise whenever the same settings start to give other instances.
        input_hashes: {config key: SHA-256} of the files it read, which enter `config_id`.
        fixed_instance: the instance that every trial gets, whatever the request.
        notes, warnings: one-line texts on what it read, and on what looks like a mistake.
        check(request): raises `InputError` for a request that it cannot serve.
    """

    def draw(self, request: Request, seed: int, trial: int) -> Instance:
        """The instance of one trial: a pure function of the arguments."""
        ...
