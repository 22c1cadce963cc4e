"""When a command ran, and with which code."""

import json
import platform
import subprocess
import time
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

_PACKAGES = "nomamec numpy scipy cvxpy ecos clarabel numba highspy ray hydra-core pyarrow pandas"


def provenance() -> dict[str, Any]:
    """What the manifest records of a command that starts now. `started_ns` orders commands."""
    now_ns = time.time_ns()
    return {
        "started": datetime.fromtimestamp(now_ns // 10**9, UTC).isoformat(),
        "started_ns": now_ns,
        "versions": _versions(),
        "git_commit": _git_commit(),
    }


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _git_commit() -> str | None:
    """The commit of nomamec itself: of its checkout, or the one that pip installed."""
    root = Path(__file__).parents[2]
    with suppress(OSError, subprocess.SubprocessError, ImportError, KeyError, ValueError):
        if not (root / ".git").exists():
            origin = metadata.distribution("nomamec").read_text("direct_url.json")
            return json.loads(origin or "{}")["vcs_info"]["commit_id"]
        git = ["git", "--no-optional-locks", "-C", str(root)]
        commit, edits = (
            subprocess.run([*git, *words], capture_output=True, check=True, timeout=10).stdout
            for words in (["rev-parse", "HEAD"], ["status", "--porcelain", "-uno"])
        )
        return commit.decode().strip() + ("-dirty" if edits else "")
    return None
