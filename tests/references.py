"""The reference instances, whose optima were found independently of this package."""

import json
from pathlib import Path

REFERENCE_DIR = Path(__file__).parent / "reference"
EXPECTED_LARGE = json.loads((REFERENCE_DIR / "large" / "expected.json").read_text())
# Instance → objective → scheme → optimum.
EXPECTED_MORE = json.loads((REFERENCE_DIR / "expected_more.json").read_text())
BEST_SUM_LARGE = json.loads((REFERENCE_DIR / "large" / "best_sum.json").read_text())
# Instance → scheme → least mEDT, for all schemes.
EXPECTED = {
    name: values | EXPECTED_MORE[name]["max"]
    for name, values in json.loads((REFERENCE_DIR / "expected.json").read_text()).items()
}


def reference_instance(name):
    from nomamec.files.instance_files import read_instance

    folder = REFERENCE_DIR / "large" if name in EXPECTED_LARGE else REFERENCE_DIR
    return read_instance(folder / f"{name}.json")
