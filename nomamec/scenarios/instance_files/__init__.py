"""Reading instance files."""

import json

from nomamec.model.instance import Helper, Instance, Server, Ue
from nomamec.scenarios.inputs import MEGABYTE, FilePath, decode_text, naming, read_bytes


def read_instance(path: FilePath) -> Instance:
    return read_instance_and_bytes(path)[0]


def read_instance_and_bytes(path: FilePath) -> tuple[Instance, bytes]:
    with naming(path):
        content = read_bytes(path, 200 * MEGABYTE)
        fields = json.loads(decode_text(content))
        del fields["format"]
        for side, node in (("ues", Ue), ("helpers", Helper), ("servers", Server)):
            fields[side] = [node(**record) for record in fields[side]]
        return Instance(**fields), content
