"""`make signatures` writes nomamec/runner/kernel_signatures.json from what the rehearsals call."""

import json
import subprocess
import sys
from contextlib import suppress

from nomamec.runner.warm_up import ALL_USES, SIGNATURES_FILE, compile_ahead, rehearse, warm_up
from nomamec.solvers.compiling.dispatcher import Kernel
from nomamec.solvers.compiling.signatures import type_to_json


def called_from_python(use):
    """In a fresh process on a full cache, only the kernels that Python calls are loaded."""
    rehearse(use)
    modules = [module for name, module in sys.modules.items() if name.startswith("nomamec.")]
    found = {}
    for value in (value for module in modules for value in vars(module).values()):
        if isinstance(value, Kernel) and value.signatures:
            with suppress(TypeError):  # It is left to the rehearsal.
                found[value.name] = type_to_json(value.signatures[0])
    return found


def current_text():
    compile_ahead(*ALL_USES)
    warm_up(ALL_USES, print)
    uses, signatures = {}, {}
    for index, use in enumerate(ALL_USES):
        command = [sys.executable, "-m", "tests.runner.kernel_signatures", str(index)]
        found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        uses[use.key] = sorted(found)
        signatures |= found

    def section(title, table):
        lines = ",\n".join(f'    "{key}": {json.dumps(table[key])}' for key in sorted(table))
        return f'  "{title}": {{\n{lines}\n  }}'

    return f"{{\n{section('uses', uses)},\n{section('signatures', signatures)}\n}}\n"


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(called_from_python(ALL_USES[int(sys.argv[1])])))
    else:
        SIGNATURES_FILE.write_text(current_text())
