"""A scenario of one fixed instance, read from a file."""

from dataclasses import dataclass

from nomamec.files.inputs import checked_path
from nomamec.files.instance_files import read_instance_file
from nomamec.model.instance import Instance
from nomamec.scenarios.protocol import Request


@dataclass(frozen=True)
class FileScenario:
    """The file alone sets the sizes, tasks and weights. It is read once, here."""

    path: str

    revision = 1

    def __post_init__(self) -> None:
        path = checked_path("scenario.path", self.path, "an instance file")
        vars(self).update(path=path, _file=read_instance_file(path))

    @property
    def fixed_instance(self) -> Instance:
        return vars(self)["_file"].instance

    @property
    def input_hashes(self) -> dict[str, str]:
        return {"scenario.path": vars(self)["_file"].sha256}

    @property
    def warnings(self) -> tuple[str, ...]:
        return vars(self)["_file"].warnings

    def draw(self, request: Request, seed: int, trial: int) -> Instance:
        return self.fixed_instance
