"""One network, seen through a proxy and in a browser."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from ..checks import Checks
from ..network import binary_under_test, up
from . import test_limit, test_page, test_proxy
from .proxy import proxy_before


def main() -> int:
    checks = Checks()
    chromium = os.environ.get("CHROMIUM") or shutil.which("chromium-headless-shell")
    with (
        tempfile.TemporaryDirectory(prefix="proxima-gateway-") as scratch,
        up(binary_under_test(), Path(scratch) / "net") as network,
        proxy_before(network.gateway, Path(scratch)) as proxy,
        sync_playwright() as driver,
    ):
        checks.run(test_limit.CHECKS, network)
        checks.run(test_proxy.CHECKS, network, proxy)
        checks.run(test_page.CHECKS, network, driver.chromium.launch(executable_path=chromium), proxy)
    return checks.finish()


sys.exit(main())
