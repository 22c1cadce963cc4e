"""The manual against the code.

A page's bash and python blocks run in order in one empty folder, the Python ones in one namespace.
A block of any language that starts with `# file: NAME` is written to that file instead.
"""

import json
import os
import re
import subprocess
import sys
from dataclasses import MISSING, fields
from pathlib import Path
from pkgutil import resolve_name
from textwrap import dedent
from urllib.parse import unquote

import pytest
from omegaconf import OmegaConf

from nomamec.config import make_plan
from nomamec.config.components import METHODS, built_in_targets
from nomamec.config.composition import GROUPS, Composer
from nomamec.config.presets import MAX_PRESET_BYTES
from nomamec.config.schema import KEYS, MAX_ACTORS, MAX_POINTS, MAX_TRIALS
from nomamec.model.instance import MAX_GAINS, MAX_NODES_PER_SIDE
from nomamec.results.schema import SCHEMAS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
RUN_BLOCKS = """
import json, pathlib, subprocess, sys
namespace = {"__name__": "__main__"}
for language, code in json.load(sys.stdin):
    if code.startswith("# file: "):
        file = pathlib.Path(code.splitlines()[0].removeprefix("# file: ").strip())
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(code.partition("\\n")[2], encoding="utf-8")
    elif language == "python":
        exec(code, namespace)
    else:
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
"""


def text_of(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def snippets(page):
    blocks = [(language, dedent(code)) for _, language, code in BLOCK.findall(text_of(page))]
    return [b for b in blocks if b[0] in ("bash", "python") or b[1].startswith("# file: ")]


def section(page, heading):
    """The text under a heading, up to the next one of its level."""
    return re.split(r"\n## ", text_of(page).partition(f"\n## {heading}\n")[2])[0]


def table_rows(text):
    rows = [line.strip("|").split("|") for line in text.splitlines() if line.startswith("| `")]
    return [[cell.strip() for cell in row] for row in rows]


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def group_defaults(group):
    """{key: {choice: its default}}"""
    defaults = {}
    for choice, target in built_in_targets(group).items():
        for field in fields(resolve_name(target)):
            defaults.setdefault(f"{group}.{field.name}", {})[choice] = field.default
    return defaults


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_the_snippets_run(page, tmp_path):
    environment = {key: value for key, value in os.environ.items() if key != "RAY_ADDRESS"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ended = subprocess.run(
        [sys.executable, "-c", RUN_BLOCKS],
        input=json.dumps(snippets(page)),
        cwd=tmp_path,
        env=environment | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text_of(page)))
    for link in re.findall(r"(?:\]\(|src=\")(?!\w+:)([^)\s\"]+)", prose):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(target)), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])] == []


def test_the_keys_and_their_defaults_are_the_codes():
    composer = Composer()
    settings = composer.settings({})
    expected = {key: settings[key] for key in (*KEYS, *METHODS)}
    expected |= {"baseline": settings["baseline.name"], "sweep": None, "paired": None}
    owners = group_defaults("solver") | group_defaults("matching")
    for key, by_choice in owners.items():
        (expected[key],) = set(by_choice.values())
    rows = {quoted(row[0])[0]: row for row in table_rows(section("configuration.md", "Keys"))}
    stated = {key: OmegaConf.create(f"x: {row[1].strip('`')}") for key, row in rows.items()}
    assert {key: OmegaConf.to_container(one)["x"] for key, one in stated.items()} == expected
    for key, by_choice in owners.items():
        assert set(quoted(rows[key][2])) == set(by_choice)
    for group in GROUPS:
        assert set(quoted(rows[group][2])) == set(composer.options(group))


def test_the_scenarios_keys_are_the_codes():
    text, defaults = text_of("data.md") + text_of("channels.md"), group_defaults("scenario")
    listed = {
        f"scenario.{n.removeprefix('scenario.')}" for r in table_rows(text) for n in quoted(r[0])
    }
    optional = {key for key, by_choice in defaults.items() if MISSING not in by_choice.values()}
    named = set(re.findall(r"\bscenario\.[a-z_]+", text))
    assert optional <= listed and named <= set(defaults) <= listed | named


@pytest.mark.parametrize("table", SCHEMAS)
def test_the_columns_are_the_codes(table):
    listed = [name for row in table_rows(section("results.md", table)) for name in quoted(row[0])]
    assert sorted(listed) == sorted(SCHEMAS[table].names)


def test_the_limits_are_the_codes():
    stated = re.findall(r"\| ([\d,]+)", section("configuration.md", "Limits"))
    limits = MAX_POINTS, MAX_TRIALS, MAX_NODES_PER_SIDE, MAX_GAINS, MAX_ACTORS, MAX_PRESET_BYTES
    assert stated == [f"{limit:,}" for limit in limits]


def test_the_directory_names_are_the_codes():
    rows = table_rows(section("configuration.md", "The run directory"))
    found = [make_plan(command.strip("`").split()).settings.output_dir for command, _ in rows]
    assert [f"`{directory.as_posix()}`" for directory in found] == [row[1] for row in rows] != []
