"""Exported files, read by NumPy and SciPy alone."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import nomamec
from nomamec.commands.export import main
from nomamec.exchange import block_writers, export
from tests.references import REFERENCE_DIR
from tests.report.runs import raw, sweep


def arrays_of(file):
    if file.suffix == ".npz":
        return dict(np.load(file))
    return {name: value for name, value in loadmat(file).items() if not name.startswith("__")}


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_a_file_holds_one_sets_instances_and_its_best_rows(run, kind, monkeypatch):
    # Several blocks to an array, and several pieces to a block.
    for module in (export, block_writers):
        monkeypatch.setattr(module, "BLOCK_BYTES", 2600 if module is export else 200)
    assert main(["run", "out", "--format", kind]) == 0
    files = sorted(Path("out").iterdir())
    assert [file.stem for file in files] == ["set0_n_ues=2,n_rbs=2", "set1_n_ues=3,n_rbs=3"]
    data = arrays_of(files[1])
    assert (data["n_ues"].item(), data["baseline"].item()) == (3, "noma_helper")
    assert data["gain_server"].shape == (6, 3, 2, 3)
    assert data["trial"].ravel().tolist() == list(range(6))
    best = raw(run).query("n_ues == 3 and matching == 'exhaustive'").sort_values("trial")
    assert set(best["status"]) == {"ok", "infeasible"}
    np.testing.assert_allclose(data["best_medt"].ravel(), best["medt"], rtol=1e-12)
    np.testing.assert_allclose(data["lower_bound"].ravel(), best["lower_bound"], rtol=1e-12)
    for trial, medt in enumerate(best["medt"]):
        drawn = nomamec.draw_instance(3, 2, trial=trial, deadline_s=0.028)
        nomamec.write_instance(drawn, "one.npz")
        for name, expected in np.load("one.npz").items():
            assert name == "format" or (data[name][trial] == expected).all(), name
        partners = [data[f"best_{name}"][trial] for name in ("helper", "server", "rb")]
        if np.isnan(medt):
            assert (np.array(partners) == -1).all()
            continue
        names = nomamec.UeAllocation._fields[:7]
        allocation = np.column_stack([data[f"best_{name}"][trial] for name in names])
        matching = np.column_stack([range(3), *partners])
        assert nomamec.audit(drawn, matching, allocation, repair=False).medt == pytest.approx(medt)


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_a_large_set_is_split_and_a_new_export_leaves_no_old_part(run, kind):
    parts = nomamec.export_run(run, "out", kind, max_file_mb=0.015)
    assert all(file.stat().st_size <= 15_000 for file in parts)
    pieces = [arrays_of(file) for file in parts if file.name.startswith("set1")]
    Path("out/settings.mat").write_text("mine")
    wholes = nomamec.export_run(run, "out", kind)
    assert len(pieces) > 1 and set(Path("out").iterdir()) == {*wholes, Path("out/settings.mat")}
    for name in ("trial", "gain_helper", "best_rb", "lower_bound"):
        joined = np.concatenate([piece[name] for piece in pieces])
        np.testing.assert_array_equal(joined, arrays_of(wholes[1])[name])


def test_each_scheme_has_labels_of_its_own(tmp_path):
    run = sweep(tmp_path, "baseline=fdma_no_helper,noma_helper n_helpers=0,2 n_trials=2")
    no_helpers, two = map(arrays_of, nomamec.export_run(run, tmp_path / "out"))
    assert no_helpers["gain_helper"].shape == (2, 2, 0, 2)
    medts = raw(run).query("n_helpers == 2").pivot(index="trial", columns="baseline", values="medt")
    assert two["best_medt"].ravel().tolist() == list(medts["noma_helper"])
    assert two["fdma_no_helper_max_best_medt"].ravel().tolist() == list(medts["fdma_no_helper"])
    assert np.isnan(two["lower_bound"]).all()


def test_an_input_that_changed_is_refused_and_nothing_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (REFERENCE_DIR / "paper_2x2x2x2.json").read_text()
    Path("one.json").write_text(text)
    sweep("run", "scenario=file scenario.path=one.json")
    Path("one.json").write_text(text + "\n")
    assert main(["run", "out"]) == 2
    assert "one.json changed" in capsys.readouterr().err and not Path("out").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("nowhere out", "not a run directory"),
        ("run run/ues", "holds a table"),
        ("run run/manifest.json", "cannot write"),
        ("run out --format csv", "--format"),
        ("run out --max-file-mb 0", "give a positive number"),
    ],
)
def test_bad_arguments_give_one_line(run, capsys, arguments, words):
    assert main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_a_new_export_removes_the_files_of_the_last_one_and_no_other(tmp_path, kind, capsys):
    run, out = sweep(tmp_path / "run", "n_ues=2 matching=random n_trials=1"), tmp_path / "out"
    (first,) = nomamec.export_run(run, out, kind)
    assert first.name == f"set0.{kind}"
    own = [Path(shutil.copy(first, out / f"set0_n_ues=2_copy.{kind}")), out / f"set7.{kind}"]
    own[1].write_text("mine")
    sweep(run, "n_ues=3 matching=random n_trials=1")
    files = nomamec.export_run(run, out, kind)
    assert len(files) == 2 and set(out.iterdir()) == {*files, *own}
    assert main([str(run), str(out), "--format", kind]) == 0
    assert capsys.readouterr().out.count("Kept ") == len(own)


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_a_file_that_the_user_saved_again_is_not_replaced(run, kind, capsys):
    file = nomamec.export_run(run, "out", kind)[1]
    arrays = arrays_of(file)
    arrays["best_rb"][:] = 0
    savemat(file, arrays) if kind == "mat" else np.savez(file, **arrays)
    before = {each: each.read_bytes() for each in Path("out").iterdir()}
    assert main(["run", "out", "--format", kind]) == 2
    assert f"{file.name} is not as export wrote it" in capsys.readouterr().err
    assert {each: each.read_bytes() for each in Path("out").iterdir()} == before


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_an_export_without_stamps_as_releases_wrote_it_is_replaced(run, kind, monkeypatch):
    constants = export._constants
    with monkeypatch.context() as released:
        released.setattr(export, "stamp", lambda file: None)
        released.setattr(export, "_constants", lambda s: dict(list(constants(s).items())[:-1]))
        old = nomamec.export_run(run, "out", kind, max_file_mb=0.015)
    assert "exported_by" not in arrays_of(old[0])
    copy = Path(shutil.copy(old[0], f"out/set0_n_ues=2,n_rbs=2_backup.{kind}"))
    files = nomamec.export_run(run, "out", kind)
    assert set(Path("out").iterdir()) == {*files, copy}
