"""The rules for what the workspace's crates may depend on, and that their unit tests run."""

import json
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from .commands import Json, expect, run

# A pure crate has no runtime, sockets or database, so the simulator can run it deterministically.
BARRED_FROM_PURE = ("tokio", "actix*", "sqlx*", "rustls")
# It must carry the mark, or dropping the mark would be a way round the rule.
SIMULATOR = "proxima-sim"
# The wallet is a client, and needs nothing of a server.
WALLET = "proxima-client"
BARRED_FROM_WALLET = ("proxima-service", "actix*", "sqlx*")
# These start the services. Any other crate that needs something of a service should find it in a library.
MAY_USE_SERVICES = ("proxima", "proxima-cluster")
UNIT_TEST = re.compile(r"^\s*#\[(\w+::)*test\b", re.MULTILINE)


class Workspace:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        metadata = json.loads(self._cargo("metadata", "--no-deps", "--format-version=1"))
        self.packages: list[Json] = metadata["packages"]

    def pure_crates(self) -> list[str]:
        marked = [it for it in self.packages if (it["metadata"] or {}).get("proxima", {}).get("pure") is True]
        expect(marked, "no crate has `pure = true` under [package.metadata.proxima] in its Cargo.toml")
        return sorted(package["name"] for package in marked)

    def violations(self) -> Iterator[str]:
        pure = self.pure_crates()
        if SIMULATOR not in pure:
            yield f"{SIMULATOR} is not marked as pure"
        for name in pure:
            for chain in self._chains_to(name, BARRED_FROM_PURE):
                yield f"{name} is pure, but depends on {chain}"
        for chain in self._chains_to(WALLET, BARRED_FROM_WALLET):
            yield f"{WALLET} is a client, but depends on {chain}"
        services = {it["name"] for it in self.packages if self.root / "services" in Path(it["manifest_path"]).parents}
        # Every chain that ends under services/ has a link from another crate to one of these.
        servers = {*services, *MAY_USE_SERVICES}
        for package in self.packages:
            used = {each["name"] for each in package["dependencies"] if each["kind"] != "dev"}
            if package["name"] not in servers:
                for name in sorted(used & servers):
                    reason = "is under" if name in services else "may use"
                    yield f"{package['name']} depends on {name}, which {reason} services/"
        yield from self._tests_never_run()

    def _tests_never_run(self) -> Iterator[str]:
        """Most crates set `test = false` to save a build. Cargo then skips any unit test added later, silently."""
        for package in self.packages:
            skipped = [it for it in package["targets"] if it["kind"] in (["lib"], ["bin"]) and not it["test"]]
            for source in sorted({file for it in skipped for file in Path(it["src_path"]).parent.rglob("*.rs")}):
                if UNIT_TEST.search(source.read_text()):
                    yield f"{package['name']} has `test = false`, so the tests in {source.name} never run"

    def _chains_to(self, name: str, barred: Sequence[str]) -> Iterator[str]:
        """How a crate comes to depend on barred ones, with all of its own features and without its tests."""
        flags = ["--all-features", "--edges=normal,build", "--prefix=depth", "--color=never"]
        tree = self._cargo("tree", "--package", name, *flags)
        chain: list[str] = []
        for depth, crate in re.findall(r"^(\d+)(\S+)", tree, re.MULTILINE):
            chain[int(depth) :] = [crate]
            is_barred = [any(fnmatchcase(link, pattern) for pattern in barred) for link in chain]
            # What a barred crate brings with it is not worth a line of its own.
            if is_barred[-1] and not any(is_barred[:-1]):
                yield " -> ".join(chain[1:])

    def _cargo(self, *words: str) -> str:
        return run("cargo", *words, "--locked", cwd=self.root, timeout=None)
