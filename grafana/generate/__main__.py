"""Writes grafana/dashboards. scripts/make-dashboards runs it."""

from . import DIRECTORY, files

for name, text in files().items():
    (DIRECTORY / name).write_text(text, encoding="utf-8")
    print(f"wrote {DIRECTORY / name}")
