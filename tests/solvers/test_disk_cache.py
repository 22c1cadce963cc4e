"""The kernel cache, damaged and full, with one small kernel in processes of their own."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from nomamec.solvers.exact.compile import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def negate(x):
    return -x
"""
PROGRAM = """
import importlib, pathlib, sys
import kernels
from nomamec.solvers.compiling import disk_cache

def run():
    print("---", file=sys.stderr)
    disk_cache._said.clear()
    importlib.reload(kernels)
    assert (kernels.double(21), kernels.negate(1)) == (42, -1)
    print(len(kernels.double.stats.cache_hits) + len(kernels.negate.stats.cache_hits))
"""


def runs(folder, program):
    """For each run(): how many of the two kernels came from the cache, and what was said."""
    (folder / "kernels.py").write_text(KERNELS)
    environment = {**os.environ, "NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", PROGRAM + program]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    said = [part.strip().splitlines() for part in done.stderr.split("---")[1:]]
    return list(zip(map(int, done.stdout.split()), said, strict=True))


def test_an_empty_or_cut_file_is_compiled_again_and_mended(tmp_path):
    first, *later = runs(
        tmp_path,
        """
run()
for pattern in "*.nbi", "*.nbc":
    for kept in 0, 0.5:
        for file in pathlib.Path("cache").rglob(pattern):
            file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
        run()
        run()
""",
    )
    assert first == (0, []) and later[1::2] == [(2, [])] * 4
    for n_hits, (line,) in later[::2]:
        assert n_hits == 0 and "so it is compiled again" in line


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="no limit on the size of a file")
def test_a_failed_write_costs_only_the_cache(tmp_path):
    full, roomy, cached = runs(
        tmp_path,
        """
import resource
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
run()
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
run()
run()
""",
    )
    (line,) = full[1]
    assert "cannot be saved" in line and "NUMBA_CACHE_DIR" in line
    assert (roomy, cached) == ((0, []), (2, []))
