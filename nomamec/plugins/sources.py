"""The source files behind a module, and the hashes of their text and of their code."""

import ast
import hashlib
import importlib.util
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from nomamec.plugins.libraries import is_users_root, libraries_of, roots_of

_HAVE_DOCSTRINGS = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


@dataclass(frozen=True)
class Sources:
    """The user's code that a plug-in rests on.

    hashes: {module, or class without a file: SHA-256}. They enter `config_id`.
    paths: the top-level modules and packages that hold the files.
    files: {module: its file}.
    code_hashes: as `hashes`, but blind to comments, docstrings and formatting.
    text_hashes: as `hashes`, but blind to libraries, as those of earlier releases were.
    details: {a library, a global or a method: its state}, so that a message can name a change.
    set_after_import: each "module:name" whose value is no longer the one in the file.
    nonce: a random text, if something could not be hashed, so that no stored point is equal.
    """

    hashes: dict[str, str] = field(default_factory=dict)
    paths: tuple[Path, ...] = ()
    files: dict[str, Path] = field(default_factory=dict)
    code_hashes: dict[str, str] = field(default_factory=dict)
    text_hashes: dict[str, str] = field(default_factory=dict)
    details: dict[str, str] = field(default_factory=dict)
    set_after_import: tuple[str, ...] = ()
    nonce: str = ""

    @property
    def module_hashes(self) -> dict[str, dict[str, str]]:
        """For the manifest. A module's text no longer stands for it once a name was set in it."""
        return {
            f"module {name}": {
                "code": self.code_hashes[name],
                "text": "" if name in self._changed_modules else text,
            }
            for name, text in self.text_hashes.items()
        }

    @property
    def _changed_modules(self) -> set[str]:
        return {name.partition(":")[0] for name in self.set_after_import}

    def __or__(self, other: "Sources") -> "Sources":
        """Both together. If only one saw names set after import in a module, its hash holds."""
        return Sources(
            self.hashes
            | other.hashes
            | {module: self.hashes[module] for module in self._changed_modules},
            self.paths + other.paths,
            self.files | other.files,
            self.code_hashes
            | other.code_hashes
            | {m: self.code_hashes[m] for m in self._changed_modules},
            self.text_hashes | other.text_hashes,
            self.details | other.details,
            self.set_after_import + other.set_after_import,
            self.nonce + other.nonce,
        )


def sources_of(module_name: str) -> Sources:
    """A module and, step by step, all that it imports from its own package or the user's files.

    A module's hash also covers the versions of the libraries that it imports.
    """
    found: dict[str, tuple[Path, Path, bytes]] = {}
    imports: dict[str, list[str]] = {}
    home = module_name.partition(".")[0]
    waiting, seen = [module_name], set()
    while waiting:
        name = waiting.pop()
        top, *below = name.split(".")
        if name in seen or top in ("nomamec", "__main__", ""):
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        for root in roots_of(top):
            file = _source_file(root, below)
            if file and (top == home or is_users_root(root) or _is_own_library(top)):
                # A checkout on Windows must give the same config_id.
                found[name] = root, file, (source := file.read_bytes().replace(b"\r\n", b"\n"))
                package = name if file.stem == "__init__" else name.rpartition(".")[0]
                imports[name] = _imported_names(source, package)
                waiting += imports[name]
    sources = Sources(paths=tuple(dict.fromkeys(root for root, _, _ in found.values())))
    for name, (_, file, source) in sorted(found.items()):
        versions = versions_of(n for n in imports[name] if n.partition(".")[0] != home)
        sources.files[name] = file
        sources.text_hashes[name] = hashlib.sha256(source).hexdigest()
        sources.hashes[name] = combined(sources.text_hashes[name], versions)
        sources.code_hashes[name] = combined(_hash_of_code(source), versions)
        sources.details.update(versions)
    return sources


def versions_of(module_names: Iterable[str]) -> dict[str, str]:
    """{"the version of NAME": version}, for the libraries that hold these modules."""
    tops = sorted({name.partition(".")[0] for name in module_names})
    libraries = [library for top in tops for library in libraries_of(top) if not library.is_own]
    return {f"the version of {library.name}": library.version for library in libraries}


def combined(digest: str, more: dict[str, str]) -> str:
    """A hash that also covers `more`; the same hash if that is empty."""
    text = ascii((digest, sorted(more.items())))
    return hashlib.sha256(text.encode()).hexdigest() if more else digest


def is_own_installed_module(name: str) -> bool:
    """Whether an installed module is the user's: of an own distribution, or built on nomamec."""
    top, *below = name.split(".")
    if _is_own_library(top):
        return True
    files = [_source_file(root, below) for root in roots_of(top)] if libraries_of(top) else []
    return any(b"nomamec" in file.read_bytes() for file in files if file)


@lru_cache(maxsize=256)
def syntax_tree(source: bytes) -> ast.Module | None:
    """None for a compiled module, or one whose error its import will report."""
    with suppress(SyntaxError, ValueError, RecursionError):
        return ast.parse(source)
    return None


def _is_own_library(top: str) -> bool:
    return any(library.is_own for library in libraries_of(top))


@lru_cache(maxsize=256)
def _hash_of_code(source: bytes) -> str:
    """The hash of the syntax tree. Unlike `ast.dump`, it is the same in each version of Python."""
    if (tree := syntax_tree(source)) is None:
        return hashlib.sha256(source).hexdigest()
    reads_docstrings = b"__doc__" in source or b"getdoc" in source
    digest, nodes = hashlib.sha256(), list[Any]([tree])
    for node in nodes:  # The list grows meanwhile.
        if isinstance(node, list):
            nodes += node
            text = f"list of {len(node)}"
        elif isinstance(node, ast.AST):
            fields = dict(ast.iter_fields(node))
            fields.pop("kind", None)  # the u of u"text"
            is_documented = isinstance(node, _HAVE_DOCSTRINGS) and ast.get_docstring(node, False)
            if is_documented and not reads_docstrings:
                fields["body"] = fields["body"][1:]
            # The fields that later versions of Python added are empty in older code.
            fields = {key: value for key, value in fields.items() if value not in (None, [])}
            nodes += fields.values()
            text = f"{type(node).__name__} with {list(fields)}"
        else:
            text = hex(node) if type(node) is int else ascii(node)
        digest.update(f"{text}\n".encode())
    return digest.hexdigest()


def _source_file(root: Path, below: list[str]) -> Path | None:
    place = root.joinpath(*below)
    files = [place / "__init__.py", place.with_suffix(".py") if below else place]
    return next((file for file in files if file.is_file()), None)


def _imported_names(source: bytes, package: str) -> list[str]:
    """Read from the syntax tree, which also shows the imports inside functions."""
    names = []
    tree = syntax_tree(source)
    for node in ast.walk(tree) if tree else ():
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                relative = "." * node.level + (node.module or "")
                base = importlib.util.resolve_name(relative, package)
                names += [f"{base}.{alias.name}" for alias in node.names]
    return names
