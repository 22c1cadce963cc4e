"""What a scenario is: its one method, and its optional members with their defaults."""

from dataclasses import dataclass
from typing import Protocol

from nomamec.files.unit_warnings import unit_warnings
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
    return unit_warnings({"data_bits": request.data_bits})


class Scenario(Protocol):
    """Draws instances. It is built once on the driver, and then pickled to the actors.

    So it should read its files when it is built. Only `draw` is required. The functions below
    read the optional members and give their defaults. Those that any plug-in may have, such
    as `revision` and `input_hashes`, are in `plugins/members.py`.
    """

    def draw(self, request: Request, seed: int, trial: int) -> Instance:
        """The instance of one trial: a pure function of the arguments."""
        ...


def fixed_instance_of(scenario: Scenario) -> Instance | None:
    """`fixed_instance`: the instance that every trial gets, whatever the request."""
    return getattr(scenario, "fixed_instance", None)


def notes_of(scenario: Scenario) -> tuple[str, ...]:
    """`notes`: one-line texts on what it read."""
    return tuple(getattr(scenario, "notes", ()))


def warnings_of(scenario: Scenario) -> tuple[str, ...]:
    """`warnings`: one-line texts on what looks like a mistake."""
    return tuple(getattr(scenario, "warnings", ()))


def check_request(scenario: Scenario, request: Request) -> None:
    """`check(request)`: raises `InputError` for a request that the scenario cannot serve."""
    if hasattr(scenario, "check"):
        scenario.check(request)
