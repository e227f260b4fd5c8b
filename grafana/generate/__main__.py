"""Writes grafana/dashboards. Run it from the repository's root: python3 -B -m grafana.generate"""

from . import DIRECTORY, files

for name, text in files().items():
    (DIRECTORY / name).write_text(text, encoding="utf-8")
    print(f"wrote {DIRECTORY / name}")
