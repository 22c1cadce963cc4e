"""Commands as a user types them, run in this process in an empty folder."""

import shlex
import sys
from pathlib import Path
from textwrap import dedent

import pytest

from nomamec.commands.sweep import main
from nomamec.config import make_plan


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """The working directory, whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delenv("HYDRA_FULL_ERROR", raising=False)
    before = set(sys.modules)
    yield tmp_path
    for name in set(sys.modules) - before:
        if str(tmp_path) in repr(sys.modules[name]):
            del sys.modules[name]


def plan(line):
    return make_plan(shlex.split(line))


def sweep(line):
    return main(shlex.split(line))


def config_id(line):
    (point,) = plan(line).points
    return point.config_id


def values(line, *keys):
    """Each point's values of the dotted keys; None where it has no such key."""

    def value(config, key):
        group, _, name = key.rpartition(".")
        return (config[group] if group else config).get(name)

    return [tuple(value(point.config, key) for key in keys) for point in plan(line).points]


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(dedent(text), encoding="utf-8")


def refusal(line, capsys):
    """The one line with which a command is refused, leaving the folder as it was."""
    before = set(Path().rglob("*"))
    capsys.readouterr()
    assert sweep(line) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert printed.err.startswith("error: ") and printed.err.count("\n") == 1
    assert set(Path().rglob("*")) == before
    return printed.err
