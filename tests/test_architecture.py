"""The files and functions that docs/architecture.md names are there."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_each_step_of_a_trials_path_is_a_function_of_its_file():
    steps = re.findall(r"\| `([\w/]+\.py)` \| `([\w.]+)` \|", PAGE)
    assert len(steps) > 10
    for file, function in steps:
        scope = ast.parse((ROOT / "nomamec" / file).read_bytes())
        for name in function.split("."):
            scope = next((node for node in scope.body if getattr(node, "name", "") == name), None)
            assert scope, f"{file} has no {function}"


def test_the_layout_lists_every_folder_with_files_that_exist():
    folders = {init.parent.name for init in (ROOT / "nomamec").glob("*/__init__.py")}
    table = PAGE.partition("## Layout")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|.*\|(.*)\|$", table, re.MULTILINE)
    assert folders == set(re.findall(r"`(\w+)/`", " ".join(parts for parts, _ in rows)))
    for parts, starts in rows:
        for file in re.findall(r"`(.*?)`", starts):
            assert (ROOT / "nomamec" / parts.split("`")[1] / file).exists()
