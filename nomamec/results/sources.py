"""Comparing the states of the files and the code that stored points rest on."""

from collections.abc import Iterable, Mapping
from typing import Any

Entry = Mapping[str, Any]


class SourceStates:
    """Knows which stored states of a module differ only in comments and formatting.

    An entry's `sources` has the hash of a module's text, and its `module_hashes` that of the code.
    Entries of earlier releases lack the second, and get it from a later entry with the same text.
    """

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.codes: dict[tuple[str, str], str | None] = {}
        """{(source, state): the hash of its code, if that is known}"""
        for entry in entries:
            recorded = entry.get("module_hashes", {})
            for name, state in entry["sources"].items():
                code = recorded.get(name, {}).get("code")
                self.codes[name, state] = code or self.codes.get((name, state))

    def meaning(self, name: str, state: str) -> str:
        """A text that is equal for two states of a source if they give the same results."""
        return self.codes.get((name, state)) or state

    def same_as(self, name: str, hashes: Mapping[str, str]) -> list[str]:
        """The stored states of a module whose `code` and `text` have these hashes now."""
        return [
            state
            for (source, state), code in self.codes.items()
            if source == name and (code == hashes["code"] if code else state == hashes["text"])
        ]


def states_of(entry: Entry) -> dict[str, str]:
    """An entry's sources, and its `details`, which say more closely what a change was."""
    return entry["sources"] | entry.get("details", {})
