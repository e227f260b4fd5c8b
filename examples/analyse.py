from pathlib import Path

import pandas as pd

report = Path("proxima-report")
runs, timeline = (pd.read_csv(report / name) for name in ("report.csv", "timeline.csv"))
print(runs.pivot_table(index="link_delay_ms", columns="mode", values="latency_p50_ms"))

steps = timeline.merge(runs[["run_id", "mode", "round", "link_delay_ms"]])
print(steps.groupby(["link_delay_ms", "mode"]).agg({"settled": "sum", "backlog": "max"}))
