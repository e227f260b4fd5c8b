"""The commands through a proxy. Both secrets start with hunter2, which no output may hold."""

import subprocess
from urllib.parse import quote

from ..certificates import SELF_SIGNED_CASES, Authority, self_signed
from ..commands import ENVIRONMENT, attempt, expect
from ..network import Network
from .proxy import PASSWORD, TOKEN, USER, Proxy, proxy_before


def discreetly(network: Network, *words: object, **variables: object) -> subprocess.CompletedProcess[str]:
    environment = ENVIRONMENT | {name: str(value) for name, value in variables.items()}
    done = attempt(network.binary, *words, env=environment, cwd=network.directory.parent)
    expect("hunter2" not in done.stdout + done.stderr, f"a secret is shown: {done.stdout}{done.stderr}")
    return done


def with_password(proxy: Proxy, password: str) -> str:
    return proxy.url.replace("//", f"//{USER}:{password}@")


def every_command_works_with_a_token_or_a_password(network: Network, proxy: Proxy) -> None:
    token_file, out = network.directory.with_name("token"), network.directory.with_name("report")
    token_file.write_text(f"\ufeff{TOKEN}\r\n")
    payee = network.run("wallet", "new", "payee.key")["address"]
    ways = [
        (["--url", proxy.url, "--ca-file", proxy.ca_file, "--token-file", token_file], {}),
        (["--url", proxy.url], {"PROXIMA_CA_FILE": proxy.ca_file, "PROXIMA_TOKEN": TOKEN}),
        (["--url", with_password(proxy, quote(PASSWORD, safe="")), "--ca-file", proxy.ca_file], {}),
    ]
    here = ["--dir", network.directory]
    for flags, variables in ways:
        for command in [
            ["ready", "--validators"],
            ["status", "--json"],
            ["wallet", "send", payee, 5, *here],
            ["load", "--mode", "digest", "--transfers", 20, "--patience", "120s", "--out", out, *here],
            ["audit"],
        ]:
            done = discreetly(network, *command, *flags, **variables)
            expect(done.returncode == 0, f"{command[0]}: {done.stderr}")
        expect(not [it for it in out.rglob("*.*") if b"hunter2" in it.read_bytes()], "a report holds a secret")


def each_mistake_is_named(network: Network, proxy: Proxy) -> None:
    trusted, another = ["--ca-file", proxy.ca_file], Authority(network.directory.parent, "another").file
    for flags, status, cause in [
        ([proxy.url], 1, "name its CA with --ca-file"),
        ([proxy.url, "--ca-file", another], 1, "UnknownIssuer"),
        ([proxy.url.replace("127.0.0.1", "localhost"), *trusted], 1, "not valid for name"),
        ([proxy.url, *trusted], 1, "access is refused"),
        ([with_password(proxy, "hunter2wrong"), *trusted], 1, "access is refused"),
        ([with_password(proxy, "1/hunter2"), *trusted], 2, "percent-encoded"),
        ([network.gateway.replace("http:", "https:")], 1, "does not speak TLS"),
        ([proxy.url, "--ca-file", "absent.pem"], 2, "absent.pem: cannot read it"),
        ([proxy.url, "--ca-file", network.directory / "genesis.json"], 2, "holds no -----BEGIN"),
        ([proxy.url, "--token-file", proxy.ca_file], 2, "a token is one word"),
    ]:
        done = discreetly(network, "status", "--url", *flags)
        expect(done.returncode == status and cause in done.stderr, f"wanted {cause}: {done.returncode} {done.stderr}")


def a_self_signed_certificate_works_or_the_message_says_what_to_reissue(network: Network, _: Proxy) -> None:
    for options, cause in SELF_SIGNED_CASES:
        files = self_signed(network.directory.parent, "self-signed", *options)
        with proxy_before(network.gateway, network.directory.parent, files) as proxy:
            done = discreetly(network, "status", "--url", proxy.url, "--ca-file", proxy.ca_file, PROXIMA_TOKEN=TOKEN)
        expect(done.returncode == bool(cause) and cause in done.stderr, f"{options}: {done.stderr}")


CHECKS = [
    every_command_works_with_a_token_or_a_password,
    each_mistake_is_named,
    a_self_signed_certificate_works_or_the_message_says_what_to_reissue,
]
