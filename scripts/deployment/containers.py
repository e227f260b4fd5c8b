"""What both container tests share: the images, and questions to a running network."""

import json
import os
import shutil
import signal
import unittest
import urllib.request
from collections.abc import Callable

from support import BINARY, ROOT, Json, attempt, run, scratch, wait_for

BASE, POSTGRES, PROMETHEUS = (f"proxima-stand-in/{name}" for name in ("base", "postgres", "prometheus"))
# Keeps lookups of a stopped container's name from being passed on to the host's resolver.
NO_OUTSIDE_DNS = "127.0.0.1"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
BUILDER_LABEL = f"proxima.builder={os.getpid()}"
FAKE_CARGO = "#!/bin/sh\nexec install -D /prebuilt target/release/proxima\n"

# Unlike an interrupt, a failure runs the cleanups.
for number in signal.SIGINT, signal.SIGTERM:
    signal.signal(number, lambda *_: unittest.TestCase().fail("interrupted"))


def docker(*words: object) -> str:
    return run("docker", *words)


def stand_in_builder(add_cleanup: Callable[..., None]) -> str:
    """An image for the Dockerfile's first stage, whose `cargo` hands over the binary under test."""
    context, name = scratch(add_cleanup), f"proxima-stand-in/builder:{os.getpid()}"
    shutil.copy(BINARY, context / "prebuilt")
    for program, text in ("cargo", FAKE_CARGO), ("strip", "#!/bin/sh\n"):
        (context / program).write_text(text)
        (context / program).chmod(0o755)
    (context / "Dockerfile").write_text(
        f"FROM {BASE}\nLABEL {BUILDER_LABEL}\nCOPY prebuilt /\nCOPY cargo strip /usr/bin/\n"
    )
    docker("build", "--force-rm", "--tag", name, context)
    add_cleanup(docker, "image", "rm", name)
    return name


def build_image(add_cleanup: Callable[..., None]) -> str:
    """The image under test: PROXIMA_IMAGE, or else deploy/Dockerfile on stand-ins."""
    if given := os.environ.get("PROXIMA_IMAGE"):
        docker("image", "inspect", given)
        return given
    name = f"proxima-test:run-{os.getpid()}"
    bases = [f"--build-arg=BUILDER_IMAGE={stand_in_builder(add_cleanup)}", f"--build-arg=RUNTIME_IMAGE={BASE}"]
    # The first stage has no name, and inherits the builder's label.
    add_cleanup(docker, "image", "prune", "--force", f"--filter=label={BUILDER_LABEL}")
    docker("build", "--force-rm", "--network=none", "--file", ROOT / "deploy/Dockerfile", "--tag", name, *bases, ROOT)
    add_cleanup(docker, "image", "rm", name)
    return name


def inspect(container: str) -> Json:
    return json.loads(docker("container", "inspect", container))[0]


def address(container: str, network: str) -> str:
    return inspect(container)["NetworkSettings"]["Networks"][network]["IPAddress"]


def get(url: str, seconds: float = 10) -> bytes | None:
    """The body of a successful answer."""
    try:
        with DIRECT.open(url, timeout=seconds) as answer:
            return answer.read()
    except OSError:
        return None


def get_json(url: str) -> Json:
    return json.loads(get(url) or "{}")


def height(gateway: str, shard: int, index: int) -> int:
    """-1 for a validator that does not answer."""
    return get_json(f"{gateway}/v1/shards/{shard}/validators/{index}/status").get("height", -1)


def await_blocks(gateway: str, shard: int, index: int, count: int = 5) -> None:
    """Waits until a validator is some blocks past the present tip of its shard's first."""
    tips: list[int] = []
    wait_for("the shard's tip", lambda: tips.append(height(gateway, shard, 0)) or tips[-1] >= 0)
    wait_for(f"blocks on validator {shard}-{index}", lambda: height(gateway, shard, index) >= tips[-1] + count)


def await_monitoring(prometheus: str, nodes: int) -> None:
    """Waits until Prometheus scrapes every node, and checks that it evaluates the alert rules."""

    def scraped() -> int:
        answer = get_json(f"{prometheus}/api/v1/query?query=proxima_start_time_seconds%7Bjob=%22proxima%22%7D")
        return len(answer.get("data", {}).get("result", []))

    wait_for(f"{nodes} scraped nodes", lambda: scraped() == nodes)
    rules = [rule for group in get_json(f"{prometheus}/api/v1/rules")["data"]["groups"] for rule in group["rules"]]
    assert rules and all(rule["health"] != "err" for rule in rules), rules


def assert_settled(report: Json) -> None:
    """Every transfer of each mode crossed shards and settled, and the audit passed."""
    for each in report["runs"]:
        assert each["settled"] == each["submitted"] == each["cross_shard"] > 0 and each["lost"] == 0, each
    assert report["audit"]["ok"], report["audit"]
    print(", ".join(f"{each['settled']} settled in {each['mode']}" for each in report["runs"]), flush=True)


def show_logs(containers: list[str]) -> None:
    for container in containers:
        done = attempt("docker", "logs", "--tail=12", container)
        print(f"--- {inspect(container)['Name']}\n{done.stdout}{done.stderr}", flush=True)
