"""The suite of scripts/test-api: the documented examples, and each node against its own OpenAPI description."""

import re
import sys
import tempfile
from pathlib import Path

from .checks import Checks
from .commands import ENVIRONMENT, ROOT, expect, expect_equal, run
from .network import Network, binary_under_test, up
from .tools import from_pypi

EXAMPLE = ROOT / "examples" / "send.py"
ANALYSIS = ROOT / "examples" / "analyse.py"
LOOPBACK = ENVIRONMENT | {"no_proxy": "127.0.0.1", "NO_PROXY": "127.0.0.1"}
FUZZ_SECONDS = 900
SETTINGS = """
# A request can fit the schema and still be refused: a transfer has no real signature, and a history
# cursor is none that the node gave out.
checks.positive_data_acceptance.enabled = false

# An array with a malformed element is answered 200, with that element's error in its place.
[[operations]]
include-name = "POST /v1/transfers"
checks.negative_data_rejection.enabled = false
"""


def fuzz(url: str, directory: Path) -> str:
    """Runs schemathesis, which must find nothing, and gives its summary."""
    (directory / "schemathesis.toml").write_text(SETTINGS)
    flags = ["--phases=coverage,fuzzing", "--max-examples=15", "--seed=1", "--request-timeout=30", "--no-color"]
    command = [from_pypi("schemathesis"), "run", f"{url}/openapi.json", *flags]
    return run(*command, env=LOOPBACK, cwd=directory, timeout=FUZZ_SECONDS).splitlines()[-1].strip("= ")


def the_docs_show_the_example_as_it_is() -> None:
    expect(EXAMPLE.read_text() in (ROOT / "docs" / "api.md").read_text(), f"docs/api.md does not quote {EXAMPLE}")


def the_documented_analysis_reads_a_report() -> None:
    page = (ROOT / "docs" / "load.md").read_text()
    expect(ANALYSIS.read_text() in page, f"docs/load.md does not quote {ANALYSIS}")
    [command] = re.findall(r"^proxima (compare .*)\npython3 examples/analyse.py", page, re.MULTILINE)
    with tempfile.TemporaryDirectory() as scratch:
        run(binary_under_test(), *command.split(), cwd=scratch)
        lines = run(from_pypi("python"), ANALYSIS, cwd=scratch).splitlines()
    expect_equal("the modes", lines[0].split(), ["mode", "2pc", "digest", "receipt"])
    expect_equal("each run's settled transfers", [line.split()[-2] for line in lines[-6:]], ["1000"] * 6)


def the_example_pays(network: Network) -> None:
    recipient = network.run("wallet", "new", "recipient.key")["address"]
    key = network.directory / "keys" / "wallet.key"
    run(from_pypi("python"), EXAMPLE, network.gateway, key, recipient, 25, env=LOOPBACK)
    expect_equal("the recipient's balance", network.run("wallet", "balance", recipient)["balance"], "25")


def the_gateway_keeps_to_its_description(network: Network) -> str:
    return fuzz(network.gateway, network.directory.parent)


def a_validator_keeps_to_its_description(network: Network) -> str:
    return fuzz(network.validators()[0]["api"], network.directory.parent)


def the_ledger_is_sound_afterwards(network: Network) -> None:
    audit = network.run("audit")
    expect(audit["ok"], f"the audit found {audit}")


LIVE_CHECKS = [
    the_example_pays,
    the_gateway_keeps_to_its_description,
    a_validator_keeps_to_its_description,
    the_ledger_is_sound_afterwards,
]


def main() -> int:
    binary, checks = binary_under_test(), Checks()
    checks.run([the_docs_show_the_example_as_it_is, the_documented_analysis_reads_a_report])
    with tempfile.TemporaryDirectory() as scratch, up(binary, Path(scratch) / "net", ["--validators", 1]) as network:
        checks.run(LIVE_CHECKS, network)
    return checks.finish()


if __name__ == "__main__":
    sys.exit(main())
