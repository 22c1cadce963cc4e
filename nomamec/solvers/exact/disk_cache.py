"""Where compiled kernels are kept between runs. A fault there costs time, and never the run."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, InTreeCacheLocator

_PACKAGE_DIR = Path(__file__).parents[2]
_SHARED_SOURCES = ("model/schemes.py", "solvers/exact/*.py")
_ADVICE = "so every run compiles them; free some space, or set NUMBA_CACHE_DIR to another folder"

_said: set[str] = set()


def keep_on_disk(dispatcher: Any) -> None:
    """What `cache=True` does, with the cache below in place of Numba's."""
    # From Numba 0.62 on, this setting of the user's would override our locator.
    users_locators = getattr(numba.config, "CACHE_LOCATOR_CLASSES", "")
    numba.config.CACHE_LOCATOR_CLASSES = ""
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except (OSError, RuntimeError):  # Numba's word for "no locator took it"
        _say_once("write", f"No folder can hold the compiled kernels, {_ADVICE}")
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = users_locators


class _Locator(InTreeCacheLocator):
    """Keys the cache on the content of all kernel sources, and not on where they lie.

    Numba's own key misses a change in a kernel that another file calls, and it would compile
    anew for each copy of the package that Ray ships to a node.
    """

    def get_cache_path(self) -> str:
        if (folder := cache_dir(Path(self._py_file).parent)) is None:
            raise OSError("no writable folder")
        return str(folder)

    def get_source_stamp(self) -> int:
        return 0  # The folder's name is the stamp; older Numbas would take the file's date.


class _Files(CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(FunctionCache):
    _impl_class = _Files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # A damaged pickle can raise nearly anything.
            self._discard()
            _say_once(
                "read",
                f"A compiled kernel in {self.cache_path} cannot be read "
                f"({type(error).__name__}), so it is compiled again",
            )
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # Saving reads the index too.
            self._discard()
            _say_once(
                "write",
                f"The compiled kernels cannot be saved in {self.cache_path} ({error}), {_ADVICE}",
            )

    def _discard(self) -> None:
        """Remove the index with its data, so that no later index points at the wrong code."""
        with suppress(OSError):  # The caller reports the fault.
            for file in Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"):
                file.unlink(missing_ok=True)


def _say_once(fault: str, message: str) -> None:
    if fault not in _said:
        _said.add(fault)
        logging.getLogger("nomamec.kernels").warning("%s", message)


@cache
def cache_dir(source_dir: Path) -> Path | None:
    """The first private, writable place; with none, every process compiles for itself."""
    digest = hashlib.sha256(numba.__version__.encode())
    for sources in (source_dir.glob("*.py"), *map(_PACKAGE_DIR.glob, _SHARED_SOURCES)):
        for source in sorted(sources):
            digest.update(source.read_bytes())
    for parent in _cache_parents():
        folder = parent / digest.hexdigest()[:16]
        try:
            parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that gets run, so another user's folder is never trusted.
            if hasattr(os, "getuid") and parent.stat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_parents() -> Iterator[Path]:
    home_cache = os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's version raises with no home)
    for base in (os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME"), home_cache):
        if base and not base.startswith("~"):
            yield Path(base, "nomamec-kernels")
    user = os.getuid() if hasattr(os, "getuid") else ""
    yield Path(tempfile.gettempdir(), f"nomamec-kernels{user}")
