"""The source files behind a module, and the hashes of their code."""

import ast
import hashlib
import importlib.util
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from nomamec.plugins.libraries import is_users_file, is_users_root, libraries_of, roots_of

_HAVE_DOCSTRINGS = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


@dataclass(frozen=True)
class Sources:
    """The user's code that a plug-in rests on.

    hashes: they enter `config_id`. A module's stands for its code and its libraries, and a class's
        for all that its file does not say.
    paths: the top-level modules and packages that hold the files.
    files: {module: its file}.
    text_hashes: the `hashes` that earlier releases would have stored.
    details: {a library, a global or a method: its state}, so that a message can name a change.
    set_after_import: each "module.name" whose value is not the one that its file gives.
    nonce: a random text, if something could not be hashed, so that no stored point is equal.
    """

    hashes: dict[str, str] = field(default_factory=dict)
    paths: tuple[Path, ...] = ()
    files: dict[str, Path] = field(default_factory=dict)
    text_hashes: dict[str, str] = field(default_factory=dict)
    details: dict[str, str] = field(default_factory=dict)
    set_after_import: tuple[str, ...] = ()
    nonce: str = ""

    def __or__(self, other: "Sources") -> "Sources":
        return Sources(
            self.hashes | other.hashes,
            self.paths + other.paths,
            self.files | other.files,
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
                found[name] = root, file, (source := _text_of(file))
                package = name if file.stem == "__init__" else name.rpartition(".")[0]
                imports[name] = _imported_names(source, package)
                waiting += imports[name]
    sources = Sources(paths=tuple(dict.fromkeys(root for root, _, _ in found.values())))
    for name, (_, file, source) in sorted(found.items()):
        versions = versions_of(n for n in imports[name] if n.partition(".")[0] != home)
        sources.files[name] = file
        sources.hashes[name] = combined(_hash_of_code(source), versions)
        if is_users_file(file) or name.partition(".")[0] == home:
            sources.text_hashes[name] = hashlib.sha256(source).hexdigest()
        sources.details.update(versions)
    return sources


def text_hash_of(module_name: str) -> str | None:
    """The hash that earlier releases would store for a module, if it has a file."""
    return next((hashlib.sha256(_text_of(f)).hexdigest() for f in _files_of(module_name)), None)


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
    top = name.partition(".")[0]
    if _is_own_library(top):
        return True
    files = _files_of(name) if libraries_of(top) else []
    sources = [source for file in files if b"nomamec" in (source := file.read_bytes())]
    imported = {name for source in sources for name in _imported_names(source, "")}
    return any(name.partition(".")[0] == "nomamec" for name in imported)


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
    """The hash of the syntax tree without docstrings, and so without comments and formatting.

    Unlike `ast.dump`, it is the same in each version of Python.
    """
    if (tree := syntax_tree(source)) is None:
        return hashlib.sha256(source).hexdigest()
    names = {getattr(node, "attr", None) or getattr(node, "id", None) for node in ast.walk(tree)}
    reads_docstrings = bool(names & {"__doc__", "getdoc"})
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


def _text_of(file: Path) -> bytes:
    return file.read_bytes().replace(b"\r\n", b"\n")  # as a checkout on Windows may have it


def _files_of(module_name: str) -> list[Path]:
    top, *below = module_name.split(".")
    return [file for root in roots_of(top) if (file := _source_file(root, below))]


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
