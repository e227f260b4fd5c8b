"""The source of the dashboards, whose queries are too long and too alike to keep by hand."""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from . import compare, consensus, operations

DIRECTORY = Path(__file__).resolve().parent.parent / "dashboards"


def files() -> dict[str, str]:
    """The text of each dashboard, by its file's name."""
    dashboards = {
        "compare.json": compare.build(),
        "consensus.json": consensus.build(),
        "operations.json": operations.build(),
    }
    encoder = JSONEncoder(indent=2)
    return {name: encoder.encode(builder.build()) + "\n" for name, builder in dashboards.items()}
