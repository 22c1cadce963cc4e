import io
import json
import math
import pickle
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from nomamec.files.instance_files import read_instance, write_instance
from nomamec.scenarios.file import FileScenario
from nomamec.scenarios.paper import PaperScenario
from tests.references import REFERENCE_DIR, reference_instance
from tests.scenarios.support import assert_same, refusal, request

SUFFIXES = ["json", "yaml", "npz", "mat"]
TEXT = (REFERENCE_DIR / "paper_2x2x2x2.json").read_text()
CLEAN = reference_instance("paper_2x2x2x2")
SIDES = ("ues", "helpers", "servers")


@pytest.fixture
def read(tmp_path):
    """Saves bytes, text or fields with the usual library for the suffix, and reads them."""

    def write_and_read(content, suffix="json"):
        path = tmp_path / f"mine.{suffix}"
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        elif suffix == "npz":
            np.savez_compressed(path, **content)
        elif suffix == "mat":
            savemat(path, content, do_compression=True)
        else:
            path.write_text(json.dumps(content))
        return read_instance(path)

    return write_and_read


def edited(**changes):
    """The clean fields, with None deleting one."""
    return {key: value for key, value in (json.loads(TEXT) | changes).items() if value is not None}


def columns(side):
    records = edited()[side]
    return {key: np.array([record[key] for record in records]) for key in records[0]}


def flat(**changes):
    nodes = {f"{side}_{key}": value for side in SIDES for key, value in columns(side).items()}
    return edited(format=None, **dict.fromkeys(SIDES), **(nodes | changes))


def test_json_fields_arrive_as_written():
    fields = json.loads(TEXT)
    for side in SIDES:
        assert [node._asdict() for node in getattr(CLEAN, side)] == fields[side]
    assert CLEAN.gain_helper.tolist() == fields["gain_helper"]
    assert CLEAN.gain_server.tolist() == fields["gain_server"]
    assert type(CLEAN.servers[0].max_ues) is int


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("sizes", [(3, 4, 2, 5), (1, 1, 1, 1), (2, 0, 1, 1), (2, 2, 2, 0)])
def test_round_trips_are_exact(tmp_path, suffix, sizes):
    instance = PaperScenario().draw(request(*sizes), 0, 0)
    path = tmp_path / "new földer" / f"a.{suffix.upper()}"
    write_instance(instance, path)
    assert_same(read_instance(path), instance)
    assert list(path.parent.iterdir()) == [path]


def test_drawn_gains_above_one_are_not_taken_for_decibels(tmp_path):
    draws = (PaperScenario(radius_m=1).draw(request(1, 1, 1, 1), 0, trial) for trial in range(500))
    strongest = max(draws, key=lambda instance: instance.gain_server.item())
    assert strongest.gain_server.item() > 4
    write_instance(strongest, tmp_path / "a.json")
    assert_same(read_instance(tmp_path / "a.json"), strongest)


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "a.json").mkdir()
    assert "a.json" in refusal(write_instance, CLEAN, tmp_path / "a.json")
    assert ".json, .yaml" in refusal(write_instance, CLEAN, tmp_path / "a.pkl")
    assert [path.name for path in tmp_path.iterdir()] == ["a.json"]


@pytest.mark.parametrize("suffix", ["json", "yaml"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_in_any_encoding(read, suffix, encoding):
    text = TEXT.replace("{", '{"description": "Café",\r\n', 1)
    assert_same(read(text.encode(encoding), suffix), CLEAN)


def test_yaml_as_people_write_it(read):
    text = """
    format: nomamec-instance/1
    bandwidth_hz: 1e6  # text, to YAML 1.1
    noise_w: 4e-15
    capacitance: 1e-29
    _phone: &phone {data_bits: 500_000, cycles_per_bit: 0100, deadline_s: .9, max_power_w: 1}
    ues:
      - {<<: *phone, weight_energy: 0, cpu_hz: 2E9}
      - {data_bits: 1e5, <<: *phone, weight_energy: 1, cpu_hz: 3e+9}
    helpers:
    servers: {cpu_hz: [2e10, 3e10], max_ues: 1}
    gain_server_db: [[[-80], [-.inf]], [[-70], [-90]]]
    """
    instance = read(text, "yml")
    assert instance.ues == ((5e5, 100, 0.9, 0, 1, 2e9), (1e5, 100, 0.9, 1, 1, 3e9))
    assert (instance.helpers, instance.servers) == ((), ((2e10, 1), (3e10, 1)))
    assert np.allclose(instance.gain_server.ravel(), [1e-8, 0, 1e-7, 1e-9], atol=0)


def test_nodes_as_numpy_and_matlab_users_save_them(read):
    records = {
        side: np.rec.fromarrays(columns(side).values(), names=list(columns(side))) for side in SIDES
    }
    as_rows = {side: columns(side) for side in SIDES}
    as_columns = {side: {k: v[:, None] for k, v in columns(side).items()} for side in SIDES}
    for suffix, fields in [
        ("npz", flat()),
        ("npz", flat(ues_deadline_s=0.9, servers_max_ues=np.uint8(2))),
        ("npz", edited(**records)),
        ("mat", flat()),
        ("mat", edited()),  # cells of structs
        ("mat", edited(**records)),
        ("mat", edited(**{side: array[:, None] for side, array in records.items()})),
        ("mat", edited(**as_rows)),
        ("mat", {"instance": edited(**as_columns)}),
    ]:
        assert_same(read(fields, suffix), CLEAN)


@pytest.mark.parametrize("shape", [(2, 1), (1, 2)])
def test_matlab_drops_trailing_dimensions(read, shape):
    gain_helper, gain_server = CLEAN.gain_helper[:, :, 0], CLEAN.gain_server[:, 0, 0]
    fields = flat(servers_cpu_hz=2e10, servers_max_ues=2, gain_helper=gain_helper)
    instance = read(fields | {"gain_server": gain_server.reshape(shape)}, "mat")
    assert np.array_equal(instance.gain_helper, CLEAN.gain_helper[:, :, :1])
    assert np.array_equal(instance.gain_server, CLEAN.gain_server[:, :1, :1])


def test_coefficients_are_taken_only_where_marked(read):
    h = np.sqrt(CLEAN.gain_server) * (0.6 - 0.8j)
    parts = {"real": h.real.tolist(), "imag": h.imag.tolist()}
    for base, value, suffix in [
        (flat, h, "npz"),
        (flat, h, "mat"),
        (edited, parts, "json"),
        (edited, h.astype(str).tolist(), "yaml"),
    ]:
        instance = read(base(gain_server=None, channel_server=value), suffix)
        assert np.allclose(instance.gain_server, CLEAN.gain_server, rtol=1e-12, atol=0)
        assert "name it channel_server" in refusal(read, base(gain_server=value), suffix)


def gains(last):
    return [[[1e-8, 0], [1e-8, 1e-8]], [[1e-8, 1e-8], last]]


@pytest.mark.parametrize("suffix", ["json", "yaml"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (edited(gain_helper=gains([0, math.nan])), "gain_helper[1][1][1] is nan"),
        (edited(gain_helper=gains([-80, 0])), "gain_helper[1][1][0] is -80.0"),
        (edited(gain_helper=gains([-80, 0])), "name it gain_helper_db"),
        (edited(gain_helper=np.full((2, 2, 2), 80).tolist()), "looks like path loss in dB"),
        (edited(gain_server=gains([0])), "gain_server[1][1] is a list of 1 but gain_server[0][0]"),
        (edited(gain_server=gains(0)), "gain_server[1][1] is one number"),
        (edited(gain_server=gains([0, None])), "gain_server[1][1][1] is empty"),
        (edited(gain_server=gains([0, True])), "gain_server[1][1][1] is "),
        (edited(gain_server=gains([0, 0])[:1]), "gain_server has shape (1, 2, 2)"),
        (edited(gain_helper=[[[0], [0]]] * 2), "with shape (2, 2, 2)"),
        (edited(gain_server_db=gains([0, 0])), "gain_server and gain_server_db are both"),
        (edited(gain_helper=None), "gain_helper is missing"),
        (edited(noise_w=None), "noise_w is missing"),
        (edited(noise_w=-1), "noise_w is -1"),
        (edited(noise_w=10**400), "noise_w is inf"),
        (edited(bandwidth_hz="1 MHz"), "bandwidth_hz is '1 MHz'"),
        (edited(ues=[]), "ues is 0"),
        (edited(ues=[1, 2]), "ues[0] is "),
        (edited(helpers=[{"cpu_hz": 1}] * 2), "helpers[0].energy_budget_j is missing"),
        (edited(servers={"cpu_hz": [1, 2], "max_ues": [1] * 3}), "servers.cpu_hz has 2 values"),
        (edited(positions={"ues_m": [[0, 0]]}), "positions.ues_m has shape (1, 2)"),
        (edited(format="nomamec-instance/2", new_key=1), "newer"),
        (edited(format=None), "format is missing"),
        (TEXT.replace("deadline_s", "dedline_s"), "ues[0].dedline_s is not a known key; did you"),
        (TEXT.replace('"max_ues": 2', '"max_ues": 1.5'), "servers[0].max_ues is 1.5"),
        (TEXT.replace('"weight_energy": 0.5', '"weight_energy": 5'), "ues[0].weight_energy is 5"),
        (TEXT.replace('"max_ues"', '"cpu_hz": 1, "max_ues"'), "servers[0].cpu_hz is given twice"),
        (TEXT[:200], "line "),
        ("[1, 2]", "holds a list"),
        ("[" * 20_000, "nest"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_instance_is_refused_with_its_file_and_field(read, content, cause, suffix):
    message = refusal(read, content, suffix)
    assert f"mine.{suffix}: " in message
    assert cause in message


def test_yaml_that_is_more_than_data(read):
    levels = [f"_{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]" for n in range(12)]
    assert "aliases expanded" in refusal(read, "\n".join(["_0: &a0 1", *levels]), "yaml")
    assert "*a has no finished anchor" in refusal(read, "ues: &a [*a]", "yaml")
    assert "line 1: the tag" in refusal(read, "ues: !!python/object/apply:list []", "yaml")
    assert "nested too deeply" in refusal(read, "[" * 30 + "]" * 30, "yaml")
    assert "2 YAML documents" in refusal(read, f"{TEXT}\n---\n{TEXT}", "yaml")


def test_bad_array_files(read):
    assert "ues holds pickled objects" in refusal(read, edited(), "npz")
    assert "not a readable .npz" in refusal(read, pickle.dumps(edited()), "npz")
    assert "ues.cpu_hz is missing" in refusal(read, flat(ues_cpu_hz=None), "npz")
    assert "n_ues is 20000" in refusal(read, flat(ues_cpu_hz=np.ones(20_000)), "npz")
    assert "gain_server has shape" in refusal(read, flat(gain_server=np.zeros((2, 3))), "mat")
    message = refusal(read, b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "mat")
    assert "v7.3" in message
    assert "'-v7'" in message


def with_a_string_object(variables):
    """A .mat file that also holds format = "…", which SciPy cannot write."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    reference, others = io.BytesIO(), io.BytesIO()
    savemat(reference, {"reference": np.uint32(1)})
    savemat(others, variables)
    opaque_class = element(6, struct.pack("<II", 17, 0))
    names = b"".join(element(1, name) for name in (b"format", b"MCOS", b"string"))
    return others.getvalue() + element(14, opaque_class + names + reference.getvalue()[128:])


def test_a_matlab_string_object_is_refused_with_the_fix(read):
    assert "single quotes" in refusal(read, with_a_string_object(flat()), "mat")


def test_a_struct_is_found_in_a_saved_workspace(read):
    others = {"ans": 3, "noise_w": 1, "options": {"tol": 1}, "h": sparse.eye(2, format="csc")}
    assert_same(read(others | {"lab": flat()}, "mat"), CLEAN)
    assert_same(read(with_a_string_object({"lab": flat()}), "mat"), CLEAN)
    assert "a and b each hold an instance" in refusal(read, {"a": flat(), "b": flat()}, "mat")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("content", [{"BSPosition": [[0, 0]]}, {"format": 2, "servers": [1]}])
def test_another_programs_data_is_called_so(read, content, suffix):
    message = refusal(read, content, suffix)
    assert "no instance file" in message
    assert "docs/data.md" in message


def test_declared_sizes_are_refused_before_unpacking(read):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive, archive.open("gain_server.npy", "w") as entry:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**4,) * 3}
        np.lib.format.write_array_header_1_0(entry, header)
    assert "gain_server has 1,000,000,000,000 values" in refusal(read, stream.getvalue(), "npz")

    packed = zlib.compress(struct.pack("<II", 14, 4 * 10**9))
    content = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed))
    assert "unpacked file takes 4,000.0 MB" in refusal(read, content + packed, "mat")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_cut_short_is_refused(read, tmp_path, suffix):
    write_instance(CLEAN, tmp_path / f"whole.{suffix}")
    content = (tmp_path / f"whole.{suffix}").read_bytes()
    for length in range(0, len(content) - 2, 53):
        assert f"mine.{suffix}: " in refusal(read, content[:length], suffix)


def test_a_damaged_mat_file_is_refused(read, tmp_path):
    write_instance(CLEAN, tmp_path / "whole.mat")
    content = (tmp_path / "whole.mat").read_bytes()
    for at in range(128, len(content), 17):
        damaged = content[:at] + bytes([content[at] ^ 0xFF]) + content[at + 1 :]
        assert "mine.mat: " in refusal(read, damaged, "mat")


def test_the_file_scenario_carries_its_instance(tmp_path):
    path = tmp_path / "a.json"
    path.write_text(TEXT)
    scenario = FileScenario(path)
    path.write_text(TEXT.replace("0.9,", "0.8,"))
    assert FileScenario(path).input_hashes != scenario.input_hashes
    path.unlink()
    assert_same(pickle.loads(pickle.dumps(scenario)).draw(request(5, 5), 1, 2), CLEAN)
    assert refusal(FileScenario, None).startswith("scenario.path")


def test_heavy_libraries_are_imported_only_when_needed():
    code = "import sys, nomamec.scenarios.file, nomamec.scenarios.sites; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.io", "scipy.spatial", "openpyxl"} & set(loaded)
