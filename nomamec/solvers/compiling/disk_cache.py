"""Where compiled kernels are kept between runs. A fault there costs time, and never the run."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    IndexDataCacheFile,
    InTreeCacheLocator,
)
from numba.core.registry import cpu_target

from nomamec.solvers.compiling.sources import source_digest

_ADVICE = "so every run compiles them; free some space, or set NUMBA_CACHE_DIR to another folder"

_said: set[str] = set()


class _Locator(InTreeCacheLocator):
    """Gives each module a folder that is named after its sources, and not after where they lie."""

    def get_cache_path(self) -> str:
        return str(_folder_for(Path(self._py_file)))

    def get_source_stamp(self) -> int:
        return 0  # The folder's name is the stamp; older Numbas would take the file's date.


class _Files(CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class DiskCache(FunctionCache):
    """The compiled forms of one kernel.

    Numba numbers a function's data files in one index. Two processes that save at once can pick
    the same number, and the index then points at the wrong code. Here each kind of CPU and each
    signature has an index of its own, so that cannot happen even where locks do not work.
    """

    _impl_class = _Files

    @cached_property
    def stem(self) -> Path:
        """How the names of this kernel's files for this kind of CPU begin."""
        cpu = _short_hash(cpu_target.target_context.codegen().magic_tuple())
        return Path(self.cache_path, f"{self._impl.filename_base}.{cpu}")

    def has(self, signature: Any = None) -> bool:
        """Whether it holds code for this signature, or by default for any."""
        which = "*" if signature is None else _short_hash(signature)
        try:
            return any(self.stem.parent.glob(f"{self.stem.name}.{which}.*.nbc"))
        except OSError:
            return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._cache_file = IndexDataCacheFile(self.cache_path, self._name_for(sig), 0)
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # A damaged pickle can raise nearly anything.
            self._discard(sig)
            _say_once(
                "read",
                f"A compiled kernel in {self.cache_path} cannot be read "
                f"({type(error).__name__}), so it is compiled again",
            )
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._cache_file = IndexDataCacheFile(self.cache_path, self._name_for(sig), 0)
        try:
            super().save_overload(sig, data)
        except Exception as error:  # Saving reads the index too.
            self._discard(sig)
            _say_once(
                "write",
                f"The compiled kernels cannot be saved in {self.cache_path} ({error}), {_ADVICE}",
            )

    def _name_for(self, signature: Any) -> str:
        return f"{self.stem.name}.{_short_hash(signature)}"

    def _discard(self, signature: Any) -> None:
        """Remove the index with its data, so that no later index points at the wrong code."""
        with suppress(OSError):  # The caller reports the fault.
            for file in Path(self.cache_path).glob(f"{self._name_for(signature)}.*nb[ic]"):
                file.unlink(missing_ok=True)


def disk_cache_for(function: Any) -> DiskCache | None:
    """The cache of a kernel's Python function; None, with a warning, if no folder can hold it."""
    # From Numba 0.62 on, this setting of the user's would override our locator.
    users_locators = getattr(numba.config, "CACHE_LOCATOR_CLASSES", "")
    numba.config.CACHE_LOCATOR_CLASSES = ""
    try:
        return DiskCache(function)
    except (OSError, RuntimeError):  # Numba's word for "no locator took it"
        _say_once("write", f"No folder can hold the compiled kernels, {_ADVICE}")
        return None
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = users_locators


def has_failed_to_save() -> bool:
    return "write" in _said


@cache
def cache_dir() -> Path | None:
    """The first private, writable place; with none, every process compiles for itself."""
    for folder in _possible_dirs():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that gets run, so another user's folder is never trusted.
            if not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid():
                tempfile.TemporaryFile(dir=folder).close()
                return folder.absolute()
    return None


def _possible_dirs() -> Iterator[Path]:
    home_cache = os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's version raises with no home)
    for base in (os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME"), home_cache):
        if base and not base.startswith("~"):
            yield Path(base, "nomamec-kernels")
    user = os.getuid() if hasattr(os, "getuid") else ""
    yield Path(tempfile.gettempdir(), f"nomamec-kernels{user}")


@cache
def _folder_for(source: Path) -> Path:
    if (parent := cache_dir()) is None:
        raise OSError("no writable folder")
    return parent / _short_hash((numba.__version__, source_digest(source)))


def _short_hash(value: Any) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:16]


def _say_once(fault: str, message: str) -> None:
    if fault not in _said:
        _said.add(fault)
        logging.getLogger("nomamec.kernels").warning("%s", message)
