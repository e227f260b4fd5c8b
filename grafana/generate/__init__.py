"""The source of the dashboards, whose queries are too long and too alike to keep by hand."""

import json
from pathlib import Path

from . import compare, consensus, operations

DIRECTORY = Path(__file__).resolve().parent.parent / "dashboards"


def files() -> dict[str, str]:
    """The text of each dashboard, by its file's name."""
    dashboards = {
        "compare.json": compare.build(),
        "consensus.json": consensus.build(),
        "operations.json": operations.build(),
    }
    return {name: json.dumps(model, indent=2) + "\n" for name, model in dashboards.items()}
