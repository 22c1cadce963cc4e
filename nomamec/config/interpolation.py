"""Telling an interpolation from text, and having OmegaConf resolve a point's."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from functools import lru_cache
from os.path import exists
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from nomamec.config.composition import one_line_errors
from nomamec.config.values import plain

_RESOLVER = re.compile(r"\$\{\s*[\w.-]+\s*:")
_TASK_OVERRIDE = re.compile(r"(?!\+*(hydra[./]|output_dir=))\+*\w[\w./@]*=")
_REFERENCE = re.compile(r"\$\{([\w.]+)\}")


def calls_resolver(value: Any) -> bool:
    """Whether a typed value has a `${name:...}`, and is not the name of a file that exists."""
    return any(_RESOLVER.search(text) and not exists(text) for text in _texts(value))  # noqa: PTH110


def is_interpolation(key: str, value: Any, known: Container[str]) -> bool:
    """Whether OmegaConf should resolve a typed value. A `${...}` that names no key is text."""
    for text in () if key.endswith(".name") else _texts(value):
        names = _REFERENCE.findall(text)
        if any(n in known or n.startswith("hydra.") for n in names) and not exists(text):  # noqa: PTH110
            return True
    return calls_resolver(value)


def _texts(value: Any) -> Iterable[str]:
    if isinstance(value, list | dict):
        entries = value.values() if isinstance(value, dict) else value
        return [text for entry in entries for text in _texts(entry)]
    return [value] if isinstance(value, str) and "${" in value else []


def escaped(value: Any) -> Any:
    """A plain value with each `${` escaped, so that OmegaConf gives it back as it is."""
    if isinstance(value, dict):
        return {key: escaped(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [escaped(entry) for entry in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


class Interpolator:
    """Resolves `${...}` with OmegaConf.

    A call takes a millisecond, so points that refer to the same values share one answer.
    """

    def __init__(self, composed: DictConfig | None = None, command: Sequence[str] = ()) -> None:
        self._composed = composed
        self._overrides = sorted(word for word in command if _TASK_OVERRIDE.match(word))
        self._answers: dict[str, dict[str, Any]] = {}
        self._latest = OmegaConf.create()

    def resolve(self, pending: Mapping[str, Any], others: Mapping[str, Any]) -> dict[str, Any]:
        """The values of the `pending` keys, which may refer to each other and to `others`."""
        text = repr(pending)
        inputs = {k: plain(v) for k, v in others.items() if _mentions(text, k) and k not in pending}
        if (question := text + repr(inputs)) not in self._answers:
            self._answers[question] = self._ask(pending, inputs)
        return self._answers[question]

    def _ask(self, pending: Mapping[str, Any], inputs: dict[str, Any]) -> dict[str, Any]:
        config, answers = OmegaConf.create(), {}
        OmegaConf.copy_cache(self._latest, config)  # One `${now:...}` for the whole sweep.
        self._latest = config
        hydra_config = HydraConfig.instance()
        before = hydra_config.cfg
        try:
            if self._composed is not None and "${hydra" in repr(pending):
                config.hydra = self._composed.hydra
                # Hydra saw only the choices among the overrides.
                naming = config.hydra.job.config.override_dirname
                parts = (line.partition("=") for line in self._overrides)
                kept = [k + naming.kv_sep + v for k, _, v in parts if k not in naming.exclude_keys]
                config.hydra.job.override_dirname = escaped(naming.item_sep.join(kept))
                hydra_config.set_config(config)
            for key, value in {**escaped(inputs), **pending}.items():
                with one_line_errors(f"{key} is {value}: "):
                    OmegaConf.update(config, key, value)
            for key, value in pending.items():
                with one_line_errors(f"{key} is {value}: "):
                    found = OmegaConf.select(config, key, throw_on_missing=True)
                    is_nested = OmegaConf.is_config(found)
                    answers[key] = OmegaConf.to_object(found) if is_nested else found
        finally:
            hydra_config.cfg = before
        return answers


@lru_cache(maxsize=4096)
def _mentions(text: str, key: str) -> bool:
    """Whether the interpolations in `text` may refer to the key. A nested one may name any."""
    is_built = re.search(r"\$\{[\w.]*\$\{", text) or f"{key.partition('.')[0]}}}" in text
    return bool(is_built) or key.rpartition(".")[2] in text
