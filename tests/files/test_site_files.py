import numpy as np
import openpyxl
import pytest

from nomamec.files.site_files import MAX_FILE_BYTES, read_sites
from tests.scenarios.support import refusal

CLEAN = "name,lat,lon\nCafé,-33.875,151.25\nPier,-33.5,151.125\n"
SITES = [[-33.875, 151.25], [-33.5, 151.125]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def write_and_read(content):
        path = tmp_path / "sites.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sites(path)

    return write_and_read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("Café", "Мост").encode("cp1251"),
        CLEAN.replace("Café", "表参道").encode("cp932"),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", "|", "  ", " , ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n,,\n", ",\n")),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        "/" * 200 + "\n" + CLEAN,
        "Site latitude, longitude\n\n" + SEMICOLONS,
        '"Masts" with lat and lon\n' + CLEAN + "# checked in 2024, twice\n",
        CLEAN.replace("Café", '"Café,\n""Nord"""'),
        CLEAN.replace("Café", "#1").replace("Pier", "#2"),
        CLEAN.replace("Pier", "name,lat,lon\nPier"),
        CLEAN.replace("lat,lon", "Latitude (°N),site_lng"),
        "LONGITUDE,x,y,LATITUDE,lat_error\n151.25,1,2,-33.875,5\n151.125,3,4,-33.5,5",
        "# lat lon\n-3.3875e+01 1.5125e+02\n-3.35e+01 1.51125e+02\n",
        'lat,lon\n"−33,875","151,25"\n33.5° S,E151.125\n',
        "lat;lon\n33°52'30\"S;151° 15′ E\n-33°30';151°7'30\"\n",
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, content):
    sites = read(content)
    assert sites.in_degrees
    assert np.allclose(sites.coordinates, SITES, rtol=1e-15, atol=0)


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n1250.5,1.125\n2000,0\n",
        "x,y,note\n1250.5,1.125,roof\n2000,0\n",
        "Y (m);X (m)\n1,125;1250,5\n0;2000\n",
        "easting;northing\n1.250,5;1,125\n2.000;0\n",
        'x_m,y_m\n"1,250.5",1.125\n"2,000",0\n',
        "posX\tposY\n1 250,5 m\t1,125 m\n2\xa0000 m\t0 m\n",
    ],
)
def test_metres_follow_the_files_own_notation(read, content):
    sites = read(content)
    assert not sites.in_degrees
    assert sites.coordinates.tolist() == [[1250.5, 1.125], [2000, 0]]


MUNICH = "lat,lon\n48.1,11.5\n48.2,11.6\n48.15,11.55\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Title\n\n" + CLEAN + "Mill,,151\n", "line 6: latitude is missing"),
        (CLEAN + "Mill,-33\n", "line 4: longitude is missing"),
        (CLEAN + "Mill,NaN,151\n", "line 4: latitude is 'NaN'"),
        (MUNICH + "#N/A,#N/A\n", "line 5: latitude is '#N/A'"),
        (CLEAN.replace("lat,lon", "lon,lat"), "line 2 has (151.25, -33.875): a latitude cannot"),
        (MUNICH + "11.5,48.1\n", "line 5 has (11.5, 48.1): beside the other rows"),
        ("lat,lon\n11.5E,48.1N\n", "line 2: latitude is '11.5E'; latitude and longitude look"),
        ("lat,lon\n-33S,151\n", "line 2: latitude is '-33S'"),
        (MUNICH + "0,0\n", "line 5 has (0.0, 0.0): this marks a missing"),
        ("lat,lon\n5812345,321456\n", "these are not degrees"),
        ("lat,lon\n48,1,11,5\n", "line 2 has 4 cells but the table has 2"),
        ("id,x,y,z\n1,10,20,3\n2,30,3\n3,50,60,3\n", "line 3 has 3 cells but most rows have 4"),
        ("id x y z\n1 2 3\n", "line 2 has 3 cells but the table has 4"),
        ('lat,lon,name\n1,2,"Mill\n3,4,Pier\n', "line 2: unexpected end of data"),
        (CLEAN + "# Mill,-33,151\n", "line 4 starts with #"),
        ("id,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "line 4 looks like a summary"),
        ("x;y\n1.250;300\n", "line 2: x is '1.250', which could be 1250 or"),
        ("x\ty\n1,250\t300\n", "line 2: x is '1,250', which could be 1250 or"),
        ("x,y\n1e300,2\n", "line 2 has (1e+300, 2.0)"),
        ("tx_lat,tx_lon,rx_lat,rx_lon\n1,2,3,4\n", "'tx_lat' and 'rx_lat' could each be"),
        ("x (km),y (km)\n1,2\n", "1 'x (km)', 2 'y (km)'"),
        ("48.1,11.5\n", "1 '48.1', 2 '11.5'"),
        ("lat,lon\n", "no site below the header"),
        ("", "empty"),
        (bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(read, content, cause):
    message = refusal(read, content)
    assert "sites.csv: " in message
    assert cause in message


def test_workbooks(tmp_path):
    path, workbook = tmp_path / "sites.xlsx", openpyxl.Workbook()
    workbook.active.append(["Notes come first"])
    sheet = workbook.create_sheet("Masts")
    for row in (["Masts"], [], [None, "Lat", "Lon"], [1, *SITES[0]], [], [2, "-33,5", "151.125"]):
        sheet.append(row)
    workbook.save(path)
    assert read_sites(path).coordinates.tolist() == SITES

    sheet.append([3, -33])
    workbook.save(path)
    assert "line 7: longitude is missing" in refusal(read_sites, path)

    workbook.create_sheet("Users").append(["lat", "lon"])
    workbook.save(path)
    assert "'Masts' and 'Users' each hold such a table" in refusal(read_sites, path)


def test_paths_that_cannot_be_read(tmp_path):
    path = tmp_path / "sites.csv"
    assert "no such file" in refusal(read_sites, path)
    assert "not a file" in refusal(read_sites, tmp_path)
    with path.open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    assert "limit of 100 MB" in refusal(read_sites, path)
