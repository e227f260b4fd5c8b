"""The suite of scripts/test-postgres: networks on a server with TLS, and behind PgBouncer."""

import os
import pwd
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from urllib.parse import urlsplit

from .certificates import SELF_SIGNED_CASES, Authority, self_signed
from .checks import Checks
from .commands import ENVIRONMENT, Failure, attempt, background, expect, expect_equal, run, wait_until
from .network import binary_under_test, init, up
from .web import free_port

SMALLEST = ["--shards", 1, "--validators", 1]
DIRECT = os.environ["PROXIMA_TEST_DATABASE_URL"]
PSQL = Path(os.environ["PROXIMA_TEST_PG_BIN"], "psql")
SERVER = urlsplit(DIRECT)
USER = f"{SERVER.username}:{SERVER.password}"


def psql(sql: str, url: str = DIRECT) -> str:
    return run(PSQL, url, "--no-psqlrc", "--no-align", "--tuples-only", "--command", sql)


class Server:
    """The server of scripts/with-postgres, given a certificate for 127.0.0.1 from a private CA."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._numbers = folder, count()
        self.owner = Path(psql("SHOW data_directory")).stat().st_uid
        os.chown(folder, self.owner, -1)
        self.ours, self.another = Authority(folder, "ours"), Authority(folder, "another")
        certificate, key = self.ours.issue("127.0.0.1")
        os.chown(key, self.owner, -1)
        for name, value in {"ssl_cert_file": certificate, "ssl_key_file": key, "ssl": "on"}.items():
            psql(f"ALTER SYSTEM SET {name} = '{value}'")
        psql("SELECT pg_reload_conf()")
        wait_until("TLS", lambda: psql("SHOW ssl") == "on")
        # With no ~/.postgresql, and with a system that trusts our CA only where a case says so.
        self.environment = ENVIRONMENT | {"HOME": str(folder), "SSL_CERT_FILE": str(self.another.file)}

    def new_directory(self) -> Path:
        return self.folder / f"net-{next(self._numbers)}"

    def complaint(self, url: str, flags: list[object] = SMALLEST, **variables: object) -> str:
        """Empty if a network starts."""
        environment = self.environment | {name: str(value) for name, value in variables.items()}
        try:
            with up(binary_under_test(), self.new_directory(), flags, url, environment):
                return ""
        except Failure as failure:
            expect(str(SERVER.password) not in str(failure), "a message shows the password")
            return str(failure)

    @contextmanager
    def pooler(self, *settings: str) -> Iterator[str]:
        """PgBouncer with its defaults but for these settings. Gives its URL."""
        port = free_port()
        users, config = self.folder / "users", self.folder / "pgbouncer.ini"
        users.write_text(f'"{SERVER.username}" "{SERVER.password}"\n')
        lines = [
            *("[databases]", f"postgres = host=127.0.0.1 port={SERVER.port}", "[pgbouncer]"),
            *("listen_addr = 127.0.0.1", f"listen_port = {port}", f"unix_socket_dir = {self.folder}"),
            *("auth_type = scram-sha-256", f"auth_file = {users}", *settings),
        ]
        config.write_text("\n".join(lines) + "\n")
        # It refuses to run as root.
        user = [] if os.getuid() else ["--user", pwd.getpwuid(self.owner).pw_name]
        url = f"postgres://{USER}@127.0.0.1:{port}/postgres"
        with background(["pgbouncer", *user, config], self.folder / "pgbouncer.log") as pooler:
            wait_until("PgBouncer", lambda: pooler.expect_running() or attempt(PSQL, url, "-c", "").returncode == 0)
            yield url


def tls_is_as_strict_as_in_libpq(server: Server) -> str:
    """The certificate does not hold for the name localhost."""
    cases = [
        ("127.0.0.1", "require", None, ""),
        ("127.0.0.1", "require", server.ours, ""),
        ("127.0.0.1", "require", server.another, "UnknownIssuer"),
        ("localhost", "verify-ca", server.ours, ""),
        ("127.0.0.1", "verify-ca", server.another, "UnknownIssuer"),
        ("127.0.0.1", "verify-ca", None, "needs a CA"),
        ("127.0.0.1", "verify-full", server.ours, ""),
        ("localhost", "verify-full", server.ours, "not valid for name"),
        ("127.0.0.1", "verify-full", None, "UnknownIssuer"),
    ]
    for host, mode, authority, cause in cases:
        query = f"sslmode={mode}" + (f"&sslrootcert={authority.file}" if authority else "")
        url = f"postgres://{USER}@{host}:{SERVER.port}/postgres?{query}"
        complaint = server.complaint(url)
        expect(cause in complaint and bool(cause) == bool(complaint), f"{host} {query}: {complaint or 'accepted'}")
        is_refused = attempt(PSQL, url, "-c", "", env=server.environment).returncode != 0
        expect_equal(f"whether libpq refuses {host} {query}", is_refused, bool(cause))
    return f"{len(cases)} URLs"


def the_systems_roots_count_only_where_no_file_is_named(server: Server) -> None:
    trusting = {"SSL_CERT_FILE": server.ours.file}
    for query in "sslrootcert=system", "sslmode=verify-full":
        expect_equal(query, server.complaint(f"{DIRECT}?{query}", **trusting), "")
    named = f"{DIRECT}?sslmode=verify-ca&sslrootcert={server.another.file}"
    expect("UnknownIssuer" in server.complaint(named, **trusting), "verify-ca trusts the system's roots")
    expect("UnknownIssuer" in server.complaint(f"{DIRECT}?sslrootcert=system"), "sslrootcert=system verifies nothing")
    by_variable = server.complaint(f"{DIRECT}?sslmode=require", PGSSLROOTCERT=server.another.file)
    expect("UnknownIssuer" in by_variable, "PGSSLROOTCERT is not read")


def a_self_signed_certificate_works_or_the_message_says_what_to_reissue(server: Server) -> None:
    for options, cause in SELF_SIGNED_CASES:
        certificate, key = self_signed(server.folder, "self-signed", *options)
        os.chown(key, server.owner, -1)
        tls = ["client_tls_sslmode = allow", f"client_tls_cert_file = {certificate}", f"client_tls_key_file = {key}"]
        with server.pooler(*tls) as url:
            complaint = server.complaint(f"{url}?sslmode=verify-full&sslrootcert={certificate}")
            expect(cause in complaint and bool(cause) == bool(complaint), f"{options}: {complaint or 'accepted'}")


def a_later_url_never_weakens_the_stored_one(server: Server) -> None:
    directory, ca_file = server.new_directory(), server.folder / "replaceable.crt"
    strict, stored = f"{DIRECT}?sslmode=verify-full&sslrootcert={ca_file}", directory / "keys/database.url"
    ca_file.write_bytes(server.ours.file.read_bytes())
    for url in strict, DIRECT:
        with up(binary_under_test(), directory, SMALLEST, url, server.environment):
            expect_equal("the stored URL", stored.read_text().strip(), strict)
    ca_file.write_bytes(server.another.file.read_bytes())
    for url, status, cause in (DIRECT, 1, "UnknownIssuer"), (f"{DIRECT}?sslmode=require", 2, "weaker TLS"):
        done = attempt(binary_under_test(), "up", "--dir", directory, "--database-url", url, env=server.environment)
        expect(done.returncode == status and cause in done.stderr, f"wanted {cause}: {done.stderr}")
        expect_equal("the stored URL", stored.read_text().strip(), strict)


def what_is_not_done_is_said(server: Server) -> None:
    url = f"{DIRECT}?sslmode=require&channel_binding=require&sslnegotiation=direct"
    with up(binary_under_test(), server.new_directory(), SMALLEST, url, server.environment) as network:
        for log in network.log_tails(), (network.directory / "nodes/validator-0-0/log").read_text():
            expect("channel_binding is ignored" in log and "sslnegotiation is ignored" in log, log)


def a_node_ends_and_names_a_missing_certificate(server: Server) -> None:
    for parameter in "sslrootcert", "sslcert", "sslkey":
        directory = server.new_directory()
        init(directory, "local", *SMALLEST, "--database-url", f"{DIRECT}?sslmode=require&{parameter}=/absent.pem")
        done = attempt(binary_under_test(), "validator", "--config", directory / "nodes/validator-0-0/config.toml")
        expect(done.returncode != 0 and "/absent.pem: cannot read it" in done.stderr, done.stderr)


def load_and_inspect(server: Server, url: str) -> None:
    """Each store must hold what its own validator wrote, so a restart from the server itself finds it all."""
    directory, flags = server.new_directory(), ["--retain-blocks", 16]
    with up(binary_under_test(), directory, flags, url, server.environment) as network:
        report = network.run("load", "--duration", "2s", "--rate", 100, "--patience", "120s")
        expect(report["audit"]["ok"] and not any(it["lost"] for it in report["runs"]), str(report))
        heights = [it["status"]["height"] for it in network.run("status")["validators"]]
        chain = network.run("status")["chain_id"][:24]
        for node in network.nodes:
            expect(" ERROR " not in Path(node["command"][-1]).with_name("log").read_text(), "a node logged an error")
    for node, height in zip(network.validators(), heights, strict=True):
        stored = psql(f"SELECT max(height) FROM proxima_{chain}_s{node['shard']}_v{node['index']}.chain")
        expect(int(stored) >= height > 0, f"a store ends at {stored}, and its validator was at {height}")
    (directory / "keys/database.url").write_text(DIRECT)
    with up(binary_under_test(), directory, [], DIRECT, server.environment) as network:
        expect(network.run("audit")["ok"], "the audit failed after a restart")


def a_stock_pgbouncer_serves_a_network(server: Server) -> None:
    with server.pooler() as url:
        load_and_inspect(server, url)


def nine_nodes_share_two_connections_in_transaction_mode_and_leave_nothing_on_them(server: Server) -> None:
    with server.pooler("pool_mode = transaction", "default_pool_size = 2", "server_round_robin = 1") as url:
        load_and_inspect(server, url)
        leftovers = """SELECT name FROM pg_prepared_statements UNION ALL
                       SELECT name FROM pg_settings WHERE source = 'session'
                       AND name NOT IN ('application_name', 'TimeZone') -- PgBouncer's own"""
        expect_equal("left behind", [psql(leftovers, url) for _ in range(2)], ["", ""])


def a_pooler_that_cannot_serve_is_refused_by_name(server: Server) -> None:
    for setting, cause in [
        ("pool_mode = statement", "statement mode"),
        ("default_pool_size = 3", "3 are left in its pooler"),
        ("max_client_conn = 3", "left in its pooler"),
    ]:
        with server.pooler(setting) as url:
            complaint = server.complaint(url)
            expect(cause in complaint, f"{setting}: {complaint or 'accepted'}")


def a_socket_is_reached_without_a_host(server: Server) -> None:
    with server.pooler() as url:
        socket = f"postgres://{USER}@/postgres?host={server.folder}&port={urlsplit(url).port}"
        expect_equal("the complaint", server.complaint(socket), "")


CHECKS = [
    tls_is_as_strict_as_in_libpq,
    the_systems_roots_count_only_where_no_file_is_named,
    a_self_signed_certificate_works_or_the_message_says_what_to_reissue,
    a_later_url_never_weakens_the_stored_one,
    what_is_not_done_is_said,
    a_node_ends_and_names_a_missing_certificate,
    a_stock_pgbouncer_serves_a_network,
    nine_nodes_share_two_connections_in_transaction_mode_and_leave_nothing_on_them,
    a_pooler_that_cannot_serve_is_refused_by_name,
    a_socket_is_reached_without_a_host,
]


def main() -> int:
    checks = Checks()
    # The server's account may be unable to enter root's TMPDIR.
    with tempfile.TemporaryDirectory(dir=None if os.getuid() else "/tmp") as scratch:
        checks.run(CHECKS, Server(Path(scratch)))
    return checks.finish()


if __name__ == "__main__":
    sys.exit(main())
