"""The part of the chart's schema that lists a node's tuning keys. scripts/chart-schema rewrites it."""

import json
import re

from ..commands import ROOT, run
from ..network import binary_under_test

SCHEMA = ROOT / "k8s/proxima/values.schema.json"
# Helm reads every number as a float, which holds no larger whole number exactly.
MAX_EXACT = 2**53


def strict_object(members: list[str], indent: str) -> str:
    properties = ",\n".join(f"{indent}    {member}" for member in members)
    lines = ['"type": "object",', '"additionalProperties": false,', f'"properties": {{\n{properties}\n{indent}  }}']
    return "{\n" + "".join(f"{indent}  {line}\n" for line in lines) + f"{indent}}}"


def current_text() -> str:
    """The schema, with the keys and ranges of the binary."""
    sections: dict[str, list[str]] = {}
    for setting in json.loads(run(binary_under_test(), "reference", "settings", "--json")):
        section, _, name = (setting["key"] or "").rpartition(".")
        if not section:
            continue
        values = setting["range"]
        rule = {"type": "integer", "minimum": values["start"], "maximum": min(values["end"], MAX_EXACT)}
        sections.setdefault(section, []).append(f'"{name}": {json.dumps(rule)}')
    members = [f'"{section}": {strict_object(keys, " " * 8)}' for section, keys in sections.items()]
    settings = f'    "settings": {strict_object(members, " " * 4)}'
    text, count = re.subn(
        r'^    "settings": \{$.*?^    \}', settings, SCHEMA.read_text(), flags=re.DOTALL | re.MULTILINE
    )
    assert count == 1, f"{SCHEMA} has no settings to replace"
    return text


if __name__ == "__main__":
    SCHEMA.write_text(current_text())
    print(f"wrote {SCHEMA}")
