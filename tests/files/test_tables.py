import io

import numpy as np
import openpyxl
import pytest

from nomamec.files.inputs import decode_text
from nomamec.files.tables import read_titled
from tests.scenarios.support import refusal

CLEAN = "trial,rb,power_w\n0,,1.125\n1,2,0.5\n"


def workbook(*rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-16"),
        ("My answers\n\n" + CLEAN.upper() + "# the end\n").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",,", ",NaN,").replace(",", "  ").encode(),
        CLEAN.replace("\n1", "\n,,\ntrial,rb,power_w\n1").replace("\n", ",\r\n").encode(),
        workbook(["Answers"], ["trial", "rb", "power_w"], [0, None, 1.125], [1, "2", "0,5"]),
    ],
)
def test_a_table_as_people_save_it_reads_like_the_clean_one(content):
    table = read_titled(content, ["trial", "rb"])
    values = [table.floats(title) for title in table.columns]
    assert np.array_equal(values, [[0, 1], [np.nan, 2], [1.125, 0.5]], equal_nan=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("rb", "block"), "1 'trial', 2 'block', 3 'power_w'"),
        (CLEAN + "2,1,0,5\n", "line 4 has 4 cells"),
        (CLEAN + "2,1\n", "line 4 has 2 cells"),
        (CLEAN + "2,1,half\n", "line 4: power_w is 'half'"),
        ("trial;rb;power_w\n0;1;1.250\n", "line 2: power_w is '1.250', which could be"),
        ("trial,rb,RB\n0,1,2\n", "two columns are titled rb"),
        ("trial,rb\n", "no row below"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(text, cause):
    assert cause in refusal(lambda: read_titled(text.encode(), ["trial", "rb"]).floats("power_w"))


@pytest.mark.parametrize(
    ("text", "code_page"),
    [
        ("站号,经度,纬度", "gbk"),
        ("站號,經度,緯度", "big5"),
        ("番号,経度,緯度", "cp932"),
        ("번호,경도,위도", "cp949"),
        ("Номер,Долгота,Широта", "cp1251"),
        ("Größe,Länge,33°52’30”S", "cp1252"),
    ],
)
def test_an_unmarked_code_page_is_told_by_its_words(text, code_page):
    assert decode_text(text.encode(code_page)) == text
