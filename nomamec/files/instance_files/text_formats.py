"""JSON and YAML."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import yaml

from nomamec.files.inputs import decode_text
from nomamec.files.instance_files.fields import REPEATED
from nomamec.model.errors import InputError

MAX_YAML_VALUES = 5_000_000  # with aliases expanded
_MAX_YAML_DEPTH = 20
_YAML_NULLS = ("", "~", "null", "Null", "NULL")
_YAML_TAGS = ("float", "int", "str", "seq", "map", "null", "python/tuple", "python/complex")


def load_json(content: bytes) -> Any:
    try:
        return json.loads(decode_text(content), object_pairs_hook=_mapping, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: {error.msg}; "
            "JSON needs double quotes, and allows neither comments nor trailing commas"
        ) from None
    except RecursionError:
        raise InputError("lists are nested too deeply; gains need three levels") from None


def dump_json(document: dict[str, Any]) -> bytes:
    lines = (f'  "{key}": {_json_field(value)}' for key, value in document.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def _json_field(value: Any) -> str:
    """One line for each node, and for each UE's gains."""
    if isinstance(value, list | np.ndarray) and len(value):
        return "[\n    " + ",\n    ".join(map(_json, value)) + "\n  ]"
    return _json(value)


def _json(value: Any) -> str:
    return json.dumps(value, default=np.ndarray.tolist)


def load_yaml(content: bytes) -> Any:
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        documents = _YamlReader(yaml.parse(decode_text(content), loader)).documents()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"line {line}: {error.problem}; check the brackets, and indent with spaces"
        ) from None
    except yaml.YAMLError:
        raise InputError("there are control characters in it; save it as plain text") from None
    if len(documents) != 1:
        raise InputError(f"there are {len(documents)} YAML documents in it; give one instance")
    return documents[0]


def dump_yaml(document: dict[str, Any]) -> bytes:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    plain = json.loads(_json(document))
    text = yaml.dump(plain, Dumper=dumper, sort_keys=False, default_flow_style=None, width=100)
    return text.encode()


def _mapping(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        entries[key] = REPEATED if key in entries else value
    return entries


class _YamlReader:
    """Builds the tree from the parser's events, and leaves scalars as text for `float` to read.

    PyYAML's own loaders take 1e5 for text, 010 for 8 and 1:30 for 90, keep the last of two equal
    keys, and bound neither nesting nor what aliases expand to.
    """

    def __init__(self, events: Iterator[Any]):
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._n_values = 0

    def documents(self) -> list[Any]:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        documents = [self._value(next(self._events), 0) for _ in starts]
        return [document for document in documents if document is not None]

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _fault(event, f"*{event.anchor} has no finished anchor above it; add one")
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        if event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in _YAML_TAGS:
            raise _fault(event, f"the tag {event.tag} is not read; write plain numbers and lists")
        before = self._n_values
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.value in _YAML_NULLS else event.value
        else:
            value = self._collection(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._n_values - before
        return value

    def _collection(self, start: Any, depth: int) -> Any:
        if depth > _MAX_YAML_DEPTH:
            raise _fault(start, "lists are nested too deeply; gains need three levels")
        items = []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            items.append(self._value(event, depth + 1))
        if isinstance(start, yaml.SequenceStartEvent):
            return items
        if not all(isinstance(key, str) for key in items[::2]):
            raise _fault(start, "this mapping has a key that is not a name; mend it")
        entries = _mapping(zip(items[::2], items[1::2], strict=True))
        merged = entries.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise _fault(start, "<< merges mappings; give it once, with their aliases")
            entries = defaults | entries
        return entries

    def _count(self, event: Any, n_values: int) -> None:
        self._n_values += n_values
        if self._n_values > MAX_YAML_VALUES:
            raise _fault(event, f"over {MAX_YAML_VALUES:,} values, aliases expanded; use .npz")


def _fault(event: Any, message: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {message}")
