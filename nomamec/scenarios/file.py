"""A scenario of one fixed instance, read from a file."""

from dataclasses import dataclass
from hashlib import sha256

from nomamec.files.inputs import checked_path
from nomamec.files.instance_files import read_instance_and_bytes
from nomamec.files.unit_warnings import instance_warnings
from nomamec.model.instance import Instance
from nomamec.scenarios.protocol import Request


@dataclass(frozen=True)
class FileScenario:
    """The file alone sets the sizes, tasks and weights. It is read once, here."""

    path: str

    revision = 1

    def __post_init__(self) -> None:
        path = checked_path("scenario.path", self.path, "an instance file")
        instance, content = read_instance_and_bytes(path)
        vars(self).update(path=path, _instance=instance, _hash=sha256(content).hexdigest())

    @property
    def fixed_instance(self) -> Instance:
        return vars(self)["_instance"]

    @property
    def input_hashes(self) -> dict[str, str]:
        return {"scenario.path": vars(self)["_hash"]}

    @property
    def warnings(self) -> tuple[str, ...]:
        return instance_warnings(self.fixed_instance, f"{self.path}: ")

    def draw(self, request: Request, seed: int, trial: int) -> Instance:
        return self.fixed_instance
