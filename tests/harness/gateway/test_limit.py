"""The commands through nginx, set up as docs/api.md says, with its rate limit."""

import re
import socket
from pathlib import Path

from ..certificates import Authority
from ..commands import ROOT, expect, expect_equal
from ..network import Network
from ..tools import nginx
from ..web import free_port

USER, PASSWORD = "me", "open-sesame"


def configuration(gateway: str, port: int, authority: Authority, folder: Path) -> str:
    """The documented one, with this test's addresses and files."""
    [site] = re.findall(r"```nginx\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL)
    certificate, key = authority.issue("127.0.0.1")
    (folder / "users").write_text(f"{USER}:{{PLAIN}}{PASSWORD}\n")
    for documented, own in [
        ("listen 443", f"listen 127.0.0.1:{port}"),
        ("http://127.0.0.1:8080", gateway),
        ("/etc/nginx/proxima.crt", certificate),
        ("/etc/nginx/proxima.key", key),
        ("/etc/nginx/proxima.users", folder / "users"),
    ]:
        expect(documented in site, f"the documented configuration has no {documented}")
        site = site.replace(documented, str(own))
    temporary = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    return f"daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {temporary} {site} }}"


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def every_command_waits_for_the_documented_rate_limit(network: Network) -> None:
    folder, port = network.directory.with_name("nginx"), free_port()
    folder.mkdir()
    authority, errors = Authority(folder, "limit"), folder / "errors.log"
    (folder / "nginx.conf").write_text(configuration(network.gateway, port, authority, folder))
    network.start("nginx", [nginx(), "-p", folder, "-c", "nginx.conf", "-e", errors])
    network.wait_until("nginx", lambda: is_listening(port))
    flags = ["--url", f"https://{USER}:{PASSWORD}@127.0.0.1:{port}/ledger", "--ca-file", authority.file]

    report = network.run("load", "--mode", "digest", "--transfers", 20, "--patience", "120s", *flags)
    [run] = report["runs"]
    expect_equal("the run", (run["settled"], run["refusals"], run["inexact_reasons"]), (20, {}, []))
    for audit in report["audit"], network.run("audit", *flags):
        expect_equal("the audit", (audit["ok"], audit["gaps"], audit["totals"]["validators"]), (True, [], 8))
    status = network.run("status", *flags)
    expect_equal("validators without a status", [it for it in status["validators"] if "error" in it], [])
    payee = network.run("wallet", "new", "limited.key")["address"]
    expect_equal("the payment", network.run("wallet", "send", payee, 5, *flags)["status"], "settled")
    expect("limiting requests" in errors.read_text(), "the limit turned no request away")


CHECKS = [every_command_waits_for_the_documented_rate_limit]
