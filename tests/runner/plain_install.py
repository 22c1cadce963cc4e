"""An environment with just what `pip install .` brings, so that no extra hides a missing package.

It is made of links to this environment's packages, and so needs no network.
"""

import subprocess
import sysconfig
import venv
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.runner.processes import ROOT


def plain_install(folder):
    """Returns the folder of its `python` and `ray`."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    for needed in map(distribution, _dependencies("nomamec") - {"nomamec"}):
        for name in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (packages / name).exists():
                (packages / name).symlink_to(needed.locate_file(name))
    (packages / "nomamec.pth").write_text(str(ROOT))
    python, ray = folder / "bin" / "python", folder / "bin" / "ray"
    ray.write_text(f"#!{python}\nfrom ray.scripts.scripts import main\nmain()\n")
    ray.chmod(0o755)
    for extra in ("grpc", "aiohttp"):  # Of ray[client] and ray[default].
        assert subprocess.run([python, "-c", f"import {extra}"], capture_output=True).returncode
    return folder / "bin"


def _dependencies(name):
    seen, waiting = set(), [(name, "")]
    while waiting:
        if (wanted := waiting.pop()) not in seen:
            seen.add(wanted)
            for needed in map(Requirement, distribution(wanted[0]).requires or ()):
                if needed.marker is None or needed.marker.evaluate({"extra": wanted[1]}):
                    waiting += [(canonicalize_name(needed.name), e) for e in ("", *needed.extras)]
    return {name for name, _ in seen}
