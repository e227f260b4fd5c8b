"""The trial of scripts/bench that checks the simulator against live networks."""

import json
import os

from .commands import Json, run
from .measuring import FIXED_INTERVAL, Measures, Setup

THREE_REGIONS = "--regions us-east-1,eu-central-1,ap-northeast-1"
# Flags of `proxima compare`. A point counts only while the machine is under 75% busy.
POINTS = {
    "digest, own pace, 1 validator, 500/s": "--mode digest --rate 500 --validators 1",
    "digest, own pace, 1,000/s": "--mode digest --rate 1000",
    "digest, 1,000/s": "--mode digest --rate 1000",
    "2pc, 20/s": "--mode 2pc --rate 20",
    "2pc, own pace, 3 shards, 70 ms links, 150/s": "--mode 2pc --rate 150 --shards 3 --link-delay 70ms",
    "digest, 1 validator, 2,000/s": "--mode digest --rate 2000 --validators 1",
    "receipt, 1 shard, 500/s": "--mode receipt --rate 500 --shards 1",
    "2pc, 2 validators, 40 ms links, 300/s": "--mode 2pc --rate 300 --validators 2 --link-delay 40ms",
    "receipt, 4 shards of 1, 150 ms links, 200/s": "--mode receipt --rate 200 --shards 4 --validators 1"
    " --link-delay 150ms",
    "2pc, 40 ms links, 300/s": "--mode 2pc --rate 300 --link-delay 40ms",
    "receipt, 3 shards, 150 ms links, 200/s": "--mode receipt --rate 200 --shards 3 --link-delay 150ms",
    "digest, 7 validators, 100 ms links, 5/s": "--mode digest --rate 5 --validators 7 --link-delay 100ms",
    "digest, 7 validators, 500 ms blocks, 200/s": "--mode digest --rate 200 --validators 7 --block-interval 500ms",
    "coded, 1 Mbit, one-way, 500/s": "--mode digest --rate 500 --delivery coded --workload one-way"
    " --link-bandwidth 1Mbit --block-interval 1s",
    "digest, 3 shards in 3 regions, 200/s": f"--mode digest --rate 200 --shards 3 {THREE_REGIONS}",
    "receipt, spread over 3 regions, 200/s": f"--mode receipt --rate 200 --region-layout spread {THREE_REGIONS}",
}
SECONDS = 10


def compared(setup: Setup, flags: str) -> Json:
    words = ["compare", "--json", "--duration", f"{SECONDS}s", "--out", setup.scratch, *flags.split()]
    # The default costs are those of the embedded store.
    report = json.loads(run(setup.binary, *words, env=os.environ | {"DATABASE_URL": ""}))
    only_run: Json = report["runs"][0]
    return only_run


def model(setup: Setup) -> Measures:
    """The same command, live and with --simulate."""
    # Live nodes share this machine's cores, and their waits for one lengthen the block interval.
    same_machine = f"--one-machine --cores {len(os.sched_getaffinity(0))}"
    for name, given in POINTS.items():
        has_pace = "own pace" in name or FIXED_INTERVAL[0] in given
        flags = given if has_pace else " ".join((given, *FIXED_INTERVAL))
        live, simulated = compared(setup, flags), compared(setup, f"{flags} --simulate {same_machine}")
        yield f"{name}: machine busy, %", 100 * live["machine_busy"]
        yield f"{name}: p50, ms", live["latency_ms"]["p50"]
        yield f"{name}: p50, simulated error, %", 100 * (simulated["latency_ms"]["p50"] / live["latency_ms"]["p50"] - 1)
        yield f"{name}: wire bytes, simulated error, %", 100 * (simulated["wire"]["bytes"] / live["wire"]["bytes"] - 1)
