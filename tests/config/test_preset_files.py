"""Presets as editors on Windows save them."""

import pytest

from nomamec.config.presets import read_preset


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", "Größe der Aufgaben – 5 µs"),
        ("cp1251", "Размер задачи"),
        ("gbk", "任务大小的影响"),
        ("utf-16", "Größe"),
        ("utf-8-sig", "Größe"),
    ],
)
def test_a_preset_in_a_code_page(tmp_path, encoding, words):
    text = f"# {words}\r\ndescription: {words}\r\ngrid:\r\n  n_ues: [2, 4]\r\n"
    (file := tmp_path / "mine.yaml").write_bytes(text.encode(encoding))
    preset = read_preset(file, lambda key: ())
    assert (preset.description, preset.grid.values) == (words, {"n_ues": [2, 4]})
