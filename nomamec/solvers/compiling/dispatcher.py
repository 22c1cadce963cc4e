"""A Numba function that is cached on disk, compiled under a lock, and says when it compiles."""

import itertools
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from numba.core.bytecode import FunctionIdentity
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from nomamec.solvers.compiling.disk_cache import disk_cache_for
from nomamec.solvers.compiling.locks import try_lock, wait_for_lock
from nomamec.solvers.compiling.progress import progress_of

# Numba tells functions of one name apart by a count that starts at 1 in each process. Code from
# several processes is linked together here, so each process counts from a place of its own.
FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))


class Kernel(CPUDispatcher):
    """What `numba.njit(cache=True)` makes, for a cache that many processes share."""

    def __init__(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        super().__init__(function, *args, **kwargs)
        self.name = f"{function.__module__}.{function.__name__}"
        self.disk_cache = disk_cache_for(function)
        if self.disk_cache:
            self._cache = self.disk_cache

    @property
    def is_compiled(self) -> bool:
        """Whether it has code, for any signature, in this process or on disk."""
        return bool(self.overloads or (self.disk_cache and self.disk_cache.has()))

    def compile(self, sig: Any) -> Any:
        """Load the code for these argument types, or wait for it, or else compile it."""
        if sig in self.overloads or (self.disk_cache and self.disk_cache.has(sig)):
            return super().compile(sig)
        # A proof's clock stands still under the compiler lock, so the wait belongs there too.
        with global_compiler_lock, progress_of([self]) as progress:
            with wait_for_lock(self.lock_path, progress.show):
                code = super().compile(sig)  # This looks into the cache again first.
            progress.show()
        return code

    def compile_unless_locked(self, sig: Any) -> None:
        """Compile it, unless another process is doing so."""
        with global_compiler_lock, try_lock(self.lock_path) as is_ours:
            if is_ours and not self.is_compiled:
                super().compile(sig)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Type a call from another kernel. Numba would compile anew for each constant argument."""
        plain_kws = {key: unliteral(kind) for key, kind in dict(kws).items()}
        return super().get_call_template(tuple(map(unliteral, args)), plain_kws)

    def with_callees(self) -> set["Kernel"]:
        """The kernels that compiling this one compiles. Those merged into a caller are not."""
        found, unread = {self}, [self]
        while unread:
            new = set(unread.pop()._callees()) - found
            found |= new
            unread += new
        return {kernel for kernel in found if kernel.targetoptions.get("inline") != "always"}

    def _callees(self) -> Iterator["Kernel"]:
        names = set(_global_names(self.py_func.__code__))
        values = [self.py_func.__globals__.get(name) for name in names]
        modules = [value for value in values if isinstance(value, ModuleType)]
        values += [vars(module).get(name) for module in modules for name in names]
        return (value for value in values if isinstance(value, Kernel))

    @property
    def lock_path(self) -> Path | None:
        return Path(f"{self.disk_cache.stem}.lock") if self.disk_cache else None


def _global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):  # a comprehension or an inner function
            yield from _global_names(constant)
