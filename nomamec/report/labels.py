"""Words and units for keys, values and metrics. All of it is plain text; each output escapes it."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeGuard


class Quantity(NamedTuple):
    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


EDT_UNIT = "weighted J + s"
METRICS = {
    "medt": Quantity("mEDT", EDT_UNIT),
    "sum_edt": Quantity("Sum of EDTs", EDT_UNIT),
    "max_delay_s": Quantity("Largest delay", "s"),
    "max_energy_j": Quantity("Largest energy", "J"),
    "mean_delay_s": Quantity("Mean delay", "s"),
    "sum_energy_j": Quantity("Total energy", "J"),
    "sum_helper_energy_j": Quantity("Helpers' energy", "J"),
    "jain_fairness": Quantity("Jain's fairness index"),
    "n_candidates": Quantity("Matchings tried"),
    "n_solves": Quantity("Groups solved"),
    "n_fallbacks": Quantity("Solver fallbacks"),
    "wall_s": Quantity("Time for one trial", "s"),
}
OWN_OBJECTIVE = "objective_value"
"""The metric of a run with both objectives: each point's own."""
METRIC_OF_OBJECTIVE = {"max": "medt", "sum": "sum_edt"}
_OF_EDT = {
    "edt": Quantity("EDT", EDT_UNIT),
    "value": Quantity("Objective", EDT_UNIT),
    OWN_OBJECTIVE: Quantity("Objective: mEDT or sum", EDT_UNIT),
}
# With all the weight on one term, an EDT is that term.
_PURE = {1: ("energy", "J"), 0: ("delay", "s")}
_PURE_NAMES = {"medt": "Largest {}", "sum_edt": "Total {}", "edt": "{} of a UE"}

Renames = Mapping[str, str]
"""{a key, a metric or a choice, by its name or its default label: the user's label}"""
NO_RENAMES: Renames = MappingProxyType({})

# For each key: its name on an axis, and its phrase in a legend.
_KEYS = {
    "n_ues": ("Number of UEs", "{} UEs"),
    "n_helpers": ("Number of helpers", "{} helpers"),
    "n_servers": ("Number of servers", "{} servers"),
    "n_rbs": ("Number of RBs", "{} RBs"),
    "data_bits": ("Data size of each UE", "{}"),
    "weight_energy": ("Weight of energy", "energy weight {}"),
    "seed": ("Seed", "seed {}"),
    "scenario": ("Scenario", "{}"),
    "scenario_path": ("Instance file", "{}"),
    "scenario.radius_m": ("Radius", "radius {}"),
    "scenario.helper_cpu_hz": ("CPU frequency of each helper", "helpers at {}"),
    "scenario.server_cpu_hz": ("CPU frequency of each server", "servers at {}"),
    "scenario.channel": ("Channel", "{}"),
    "scenario.carrier_hz": ("Carrier frequency", "carrier {}"),
    "scenario.rician_k_db": ("Rician K", "K = {}"),
    "scenario.fading": ("Fading", "{}"),
    "scenario.max_ues": ("Most UEs on a server", "most UEs on a server: {}"),
    "solver": ("Solver", "{}"),
    "solver.max_iterations": ("Most iterations", "≤{} iter."),
    "matching": ("Matching search", "{}"),
    "baseline": ("Scheme", "{}"),
    "baseline.access": ("Access", "{}"),
    "objective": ("Objective", "{}"),
}
_NAMESAKE_PHRASES = {
    "version": "version {}",
    "version_": "version {}",
    "scored": "scored",
    "_target_": "{}",
}
_CHOICES = {
    "solver": {
        "ipca": "IPCA",
        "ao": "AO",
        "exact": "Exact solver",
        "given": "Own allocation",
        "nlp": "NLP",
    },
    "matching": {
        "fs_urhsm": "FS-URHSM",
        "exhaustive": "Exhaustive",
        "random": "Random matching",
        "optimal": "Optimal search",
        "strongest": "Strongest channel",
        "greedy": "Greedy",
        "gale_shapley": "Gale–Shapley",
        "annealing": "Simulated annealing",
        "genetic": "Genetic algorithm",
    },
    "baseline": {
        "noma_helper": "NOMA with helpers",
        "fdma_helper": "FDMA with helpers",
        "tdma_helper": "TDMA with helpers",
        "tdma_overlap": "TDMA, overlapped",
        "fdma_no_helper": "FDMA, no helpers",
        "noma_no_helper": "NOMA, no helpers",
        "local_only": "Local only",
        "full_offload": "Full offloading",
        "binary": "Binary offloading",
        "helper_assisted": "Helper-assisted",
    },
    "baseline.access": {"server_only": "no helpers"},
    "scenario": {"paper": "Disc", "sites": "Real sites", "file": "Instance file"},
    "scenario.channel": {
        "paper": "Paper",
        "uma": "UMa",
        "umi": "UMi",
        "inh": "InH",
        "macro": "Macro",
        "pico": "Pico",
    },
    "scenario.fading": {
        "rayleigh": "Rayleigh fading",
        "rician": "Rician fading",
        "none": "No fading",
    },
    "objective": {"max": "Min-max EDT", "sum": "Min-sum EDT"},
}
_LAWS = {
    "paper": "the paper's path loss",
    "uma": "3GPP UMa at {}",
    "umi": "3GPP UMi at {}",
    "inh": "3GPP InH at {}",
    "macro": "LTE macro",
    "pico": "LTE pico",
}
_MAX_NAMES = 4
_UNIT_OF_SUFFIX = {
    "_dbm_per_hz": "dBm/Hz",
    "_dbm": "dBm",
    "_db": "dB",
    "_dbi": "dBi",
    "_hz": "Hz",
    "_bits": "bit",
    "_m": "m",
    "_s": "s",
    "_j": "J",
    "_w": "W",
}
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_ACRONYM = re.compile(
    r"\b(ue|rb|cpu|noma|ga|pso|ppo|dqn|drl|rl|gnn|nn|id|dvfs|sic|fdma|tdma|nlp)(s?)\b"
)
_ROUNDING_NOISE = 1e-7  # An interval below this share of its mean is not printed.
_TAKES_PREFIX = ("Hz", "bit", "m", "s", "J", "W")


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def quantity_of(key: str, renames: Renames = NO_RENAMES, weights: Collection[Any] = ()) -> Quantity:
    """The name and unit of a key or a metric.

    `weights` holds the distinct values of `weight_energy` behind a metric.
    """
    key = key.removesuffix("_per_ue")
    if key in METRICS or key in _OF_EDT:
        name, unit = METRICS.get(key) or _OF_EDT[key]
        if unit == EDT_UNIT and len(weights) == 1 and (pure := _PURE.get(next(iter(weights)))):
            name, unit = _capital(_PURE_NAMES.get(key, name).format(pure[0])), pure[1]
    else:
        words, unit = _words_and_unit(key)
        name = _KEYS[key][0] if key in _KEYS else _capital(re.sub("^n ", "number of ", words))
    return Quantity(renames.get(key, renames.get(name, name)), unit)


def _words_and_unit(key: str) -> tuple[str, str]:
    """`matching.time_limit_s` is "time limit" in "s"."""
    end = next((end for end in _UNIT_OF_SUFFIX if key.endswith(end)), "")
    words = re.sub("[._]+", " ", key.removesuffix(end).split(".", 1)[-1]).strip()
    return _with_acronyms(words), _UNIT_OF_SUFFIX.get(end, "")


def _with_acronyms(words: str) -> str:
    return _ACRONYM.sub(lambda match: match[1].upper() + match[2], words)


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_a_sentence(name: str) -> str:
    return name[0].lower() + name[1:] if name[1:2].islower() else name


def _choice_text(key: str, name: str) -> str:
    """A plug-in's `all_local` reads "All local". A name that is no such identifier stays."""
    if key in _CHOICES and re.fullmatch(r"[^\W_]+(_[^\W_]+)*", name):
        words = name.replace("_", " ")
        return _CHOICES[key].get(name, _capital(_with_acronyms(words)) if name.islower() else words)
    return name


def scaled_unit(unit: str, largest: float) -> tuple[float, str]:
    """A power of 1000 in which numbers up to `largest` read well, and the unit that results."""
    if not 0 < largest < math.inf:
        return 1.0, unit
    exponent = 3 * math.floor(math.log10(largest) / 3)
    if unit == "s":
        exponent = min(exponent, 0)
    if unit in _TAKES_PREFIX and exponent in _PREFIXES:
        return 10.0**exponent, _PREFIXES[exponent] + unit
    if 1e-3 <= largest < 1e6:
        return 1.0, unit
    return 10.0**exponent, f"×1e{exponent} {unit}".rstrip()


def value_text(key: str, value: Any, renames: Renames = NO_RENAMES) -> str:
    """One value of a key, with its unit."""
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    numbers = value if isinstance(value, tuple) else (value,)
    if not numbers or not all(map(is_number, numbers)):
        text = _choice_text(key, str(value))
        return renames.get(str(value), renames.get(text, text))
    scale, unit = 1.0, quantity_of(key).unit
    if unit in _TAKES_PREFIX:
        scale, unit = scaled_unit(unit, max(map(abs, numbers)))
    text = ", ".join(f"{number / scale:.12g}" for number in numbers)
    return f"{f'[{text}]' if isinstance(value, tuple) else text} {unit}".rstrip()


def describe(settings: Mapping[str, Any], renames: Renames = NO_RENAMES) -> str:
    """Settings as a legend gives them, such as "IPCA, 5 helpers"."""
    phrases: list[str] = []
    for key, value in settings.items():
        phrase = _phrase(key, value, renames)
        if key == "solver" and phrases and phrase in _CHOICES[key].values():
            phrase = in_a_sentence(phrase)
        if phrase:
            phrases.append(phrase)
    return ", ".join(phrases)


def _phrase(key: str, value: Any, renames: Renames) -> str:
    """One setting in a legend, or "" if it needs no mention."""
    setting = key.partition(".")[2]
    if setting in _NAMESAKE_PHRASES and not is_number(value):
        return _NAMESAKE_PHRASES[setting].format(value) if value else ""
    text, plain_key = value_text(key, value, renames), key.removesuffix("_per_ue")
    words, _ = _words_and_unit(key)
    if plain_key in renames and key not in _CHOICES:
        return f"{renames[plain_key]} = {text}"
    if plain_key in _KEYS:
        _, template = _KEYS[plain_key]
    elif words.startswith("n ") and is_number(value):  # `n_draws=4` reads "4 draws".
        template = "{} " + words.removeprefix("n ")
    else:
        return f"{words} = {text}"
    return (template.removesuffix("s") if value == 1 else template).replace("{}", text, 1)


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


def listed(names: Iterable[str]) -> str:
    """The distinct names for a sentence: the first few, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    n_more = len(distinct) - _MAX_NAMES
    return "; ".join(distinct[:_MAX_NAMES]) + (f"; and {n_more:,} more" if n_more > 0 else "")


def channel_sentence(scenarios: Iterable[Mapping[str, Any]]) -> str:
    """Such as "Channel: 3GPP UMa at 3.5 GHz with Rayleigh fading.", from scenarios' settings."""
    laws_by_fading: dict[str, dict[str, None]] = {}
    for scenario in scenarios:
        fading = ""
        if "_target_" in scenario:
            law = f"that of the scenario {scenario['name']}"
        elif scenario["name"] == "file":
            law = "the gains in the instance file"
        else:  # The first release had only the paper's channel, and no keys for it.
            channel = scenario.get("channel", "paper")
            carrier = value_text("carrier_hz", scenario.get("carrier_hz"))
            law = _LAWS.get(channel, channel).replace("{}", carrier)
            fading = value_text("scenario.fading", scenario.get("fading", "rayleigh"))
            fading = " with " + fading.replace("No ", "no ")
        laws_by_fading.setdefault(fading, {})[law] = None
    channels = [", ".join(laws) + fading for fading, laws in laws_by_fading.items()]
    noun = "Channels" if sum(map(len, laws_by_fading.values())) > 1 else "Channel"
    return f"{noun}: {'; '.join(channels)}."


def interval_text(mean: float, half_width: float) -> str:
    """A mean with its interval, to the interval's second digit: "0.01920 ± 0.00031"."""
    if math.isnan(mean):
        return "n/a"
    if not half_width > _ROUNDING_NOISE * abs(mean) or mean == 0:
        return f"{mean:.5g}"
    leading = math.floor(math.log10(max(abs(mean), half_width)))
    exponent = 0 if -4 <= leading < 6 else leading
    decimals = max(0, exponent + 1 - math.floor(math.log10(half_width)))
    text = " ± ".join(f"{number / 10.0**exponent:.{decimals}f}" for number in (mean, half_width))
    return f"({text})e{exponent}" if exponent else text
