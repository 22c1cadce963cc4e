import warnings
from dataclasses import replace

import numpy as np
import pytest

from nomamec.files.instance_files import read_instance, write_instance
from nomamec.scenarios.file import FileScenario
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.protocol import request_warnings
from tests.references import REFERENCE_DIR
from tests.scenarios.support import request


@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [
        ("bandwidth_hz", 1, "MHz"),
        ("bandwidth_hz", 180, "kHz"),
        ("server_cpu_hz", 20, "GHz"),
        ("ue_cpu_hz", (2, 8), "GHz"),
        ("helper_cpu_hz", 1500, "MHz"),
        ("carrier_hz", 3.5, "GHz"),
        ("radius_m", 0.5, "km"),
        ("deadline_s", (0.9, 900), "ms"),
        ("max_power_dbm", 0.63, "watts"),
        ("max_power_dbm", 200, "mW"),
        ("noise_dbm_per_hz", -114, "dBm over the RB"),
        ("cycles_per_bit", 5e8, "cycles per task"),
        ("helper_energy_budget_j", (800, 1000), "mJ"),
    ],
)
def test_a_wrong_unit_gives_one_warning_with_the_unit_meant(key, value, meant):
    (warning,) = PaperScenario(channel="uma", **{key: value}).warnings
    assert warning.startswith(f"scenario.{key} ")
    assert f"looks like {meant};" in warning


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"bandwidth_hz": 3750, "ue_cpu_hz": 16e6, "max_power_dbm": 0, "deadline_s": 60},
        {"bandwidth_hz": 4e8, "radius_m": 5, "capacitance": 1e-26, "noise_dbm_per_hz": -150},
        {"deadline_s": 1000, "helper_energy_budget_j": 100, "reference_distance_m": 1},
    ],
)
def test_sane_studies_raise_no_alarm(keys):
    assert PaperScenario(**keys).warnings == ()


def test_tasks():
    assert request_warnings(replace(request(), data_bits=(1e3, 8e9))) == ()
    assert "kbit" in request_warnings(replace(request(), data_bits=(500, 5e5)))[0]
    assert "Mbit" in request_warnings(replace(request(), data_bits=(0.5, 0.5)))[0]


def test_instance_files(tmp_path):
    sane = PaperScenario().draw(request(), 0, 0)
    ues = [ue._replace(max_power_w=28, cpu_hz=4) for ue in sane.ues]
    write_instance(replace(sane, bandwidth_hz=1, ues=ues), path := tmp_path / "lab.json")
    with pytest.warns(UserWarning) as caught:
        assert read_instance(path).bandwidth_hz == 1
    found = tuple(str(warning.message) for warning in caught)
    assert found == FileScenario(path).warnings
    expected = (("bandwidth_hz", "MHz"), ("ues.max_power_w", "dBm"), ("ues.cpu_hz", "GHz"))
    for warning, (field, meant) in zip(found, expected, strict=True):
        assert warning.startswith(f"{path}: {field} ")
        assert f"looks like {meant};" in warning


def test_the_references_raise_no_alarm():
    files = [file for file in REFERENCE_DIR.rglob("*.json") if "gain_server" in file.read_text()]
    with warnings.catch_warnings(action="error"):
        assert len(list(map(read_instance, files))) > 20


@pytest.mark.parametrize("side", ["helper", "server"])
@pytest.mark.parametrize(
    ("name", "convert", "is_misnamed"),
    [
        ("gain_{}_db", lambda gains: gains, True),
        ("channel_{}", lambda gains: gains, True),
        ("channel_{}", lambda gains: gains + 0j, True),
        ("gain_{}_db", lambda gains: 10 * np.log10(gains), False),
        ("channel_{}", np.sqrt, False),
        ("channel_{}", lambda gains: np.sqrt(gains) * 1e-3j, False),
    ],
)
def test_linear_gains_under_another_name(tmp_path, side, name, convert, is_misnamed):
    write_instance(PaperScenario().draw(request(), 0, 0), path := tmp_path / "lab.npz")
    arrays = dict(np.load(path))
    arrays[name.format(side)] = convert(arrays.pop(f"gain_{side}"))
    np.savez(path, **arrays)
    found = FileScenario(path).warnings
    assert len(found) == is_misnamed
    assert all(name.format(side) in text and f"name it gain_{side}" in text for text in found)
