"""The live page in headless Chromium. The last check kills nodes."""

import os
import random
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page
from playwright.sync_api import expect as await_that

from ..commands import Json, expect, expect_equal
from ..network import Network
from .proxy import PASSWORD, USER, Proxy

SIZES = {"wide": {"width": 1400, "height": 1000}, "narrow": {"width": 360, "height": 740}}
MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script>"
OVERLAPS = """() => {
  const texts = [...document.querySelectorAll("#ring text")].map((it) => [it, it.getBoundingClientRect()]);
  const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  const isCovered = ([a, box]) => texts.some(([b, other]) => a.parentNode !== b.parentNode && meet(box, other));
  return texts.filter(isCovered).length;
}"""
UNREADABLE_LABELS = """() => [...document.querySelectorAll(".chart")].flatMap((chart) => {
  const frame = chart.getBoundingClientRect();
  const texts = [...chart.querySelectorAll("text")].map((it) => [it, it.getBoundingClientRect()]);
  const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  const isCut = (it) => it.left < frame.left - 1 || it.right > frame.right + 1 || it.bottom > frame.bottom + 1;
  const isBad = ([a, box]) => isCut(box) || texts.some(([b, other]) => a !== b && meet(box, other));
  return texts.filter(isBad).map(([it]) => it.textContent);
})"""
NEXT_FRAMES = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
await_that.set_options(timeout=120_000)


@contextmanager
def visit(browser: Browser, url: str, overview: Json | None = None, **options: object) -> Iterator[Page]:
    """The page must raise no error, only read, and ask nothing of another host."""
    with browser.new_context(viewport=SIZES["wide"], **options) as context:
        page, requests, errors = context.new_page(), [], []
        page.set_default_timeout(120_000)
        page.on("request", lambda it: requests.append((it.method, it.url)))
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("dialog", lambda dialog: errors.append(dialog.message))
        page.on("console", lambda it: "Content Security Policy" in it.text and errors.append(it.text))
        if overview:
            page.route("**/v1/overview", lambda route: route.fulfill(json=overview))
        page.goto(f"{url}/")
        await_that(page.locator("#connection")).to_contain_text("Live")
        yield page
        expect_equal("errors", errors, [])
        expect_equal("strange requests", [it for it in requests if it[0] != "GET" or not it[1].startswith(url)], [])


def expect_readable(page: Page, name: str) -> None:
    for size_name, size in SIZES.items():
        page.set_viewport_size(size)
        page.evaluate(NEXT_FRAMES)
        expect_equal(
            f"the {size_name} page's width", page.evaluate("document.documentElement.scrollWidth"), size["width"]
        )
        expect_equal(f"overlapping numbers on the {size_name} ring", page.evaluate(OVERLAPS), 0)
        expect_equal(f"cut or overlapping labels on the {size_name} charts", page.evaluate(UNREADABLE_LABELS), [])
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}-{size_name}.png"), full_page=True)


def look_up(page: Page, text: str) -> None:
    page.fill("#query", text)
    page.press("#query", "Enter")


def made_up_overview(shards: int, validators: int) -> Json:
    """Every lane is busy, and some validators are not well."""
    draw = random.Random(1)

    def validator() -> Json:
        state = draw.choices(["ready", "syncing", "silent"], [40, 1, 1])[0]
        return {"state": state, "height": None if state == "silent" else 1_234_567, "faults": []}

    def shard(number: int) -> Json:
        rates = {"2pc": 10, "receipt": 20, "digest": 30}
        members = [validator() for _ in range(validators)]
        return {"shard": number, "height": 1_234_567, "settled_per_second": rates, "validators": members}

    def lane(source: int, destination: int, mode: str) -> Json:
        load = {"items_per_second": draw.expovariate(0.1), "backlog_items": draw.randrange(50)}
        return {"lane": {"source": source, "destination": destination, "mode": mode}, "sent": 9, "applied": 7} | load

    pairs = [(a, b) for a in range(shards) for b in range(shards) if a != b]
    lanes = [lane(*pair, mode) for pair in pairs for mode in ("2pc", "receipt", "digest")]
    latency = {"2pc": {"median_ms": 12_345.6, "samples": 15}, "digest": {"median_ms": 7_500, "samples": 1}}
    figures = {"latency": latency, "shards": [*map(shard, range(shards))], "lanes": lanes}
    return {"chain_id": "ab" * 32, "refresh_ms": 60_000} | figures


def up_prints_its_address(network: Network, _: Browser, __: Proxy) -> None:
    expect(f"browser: {network.gateway}/\n" in network.log_tails(), network.log_tails())


def it_shows_a_load(network: Network, browser: Browser, _: Proxy) -> None:
    with visit(browser, network.gateway) as page, ThreadPoolExecutor() as background:
        await_that(page.locator("#ready")).to_have_text("8 of 8")
        await_that(page.locator("#ring .node")).to_have_count(2)
        loads = 0

        def shows_figures() -> bool:
            return all(re.search(r"receipt: [1-9]", page.inner_text(f"#{it}-key")) for it in ("throughput", "latency"))

        while not shows_figures():
            loads += 1
            expect(loads <= 10, "the page never showed a rate and a latency")
            flags = ["--mode", "receipt", "--rate", 100, "--duration", "5s", "--no-audit", "--patience", "120s"]
            loading = background.submit(network.run, "load", *flags)
            while not loading.done() and not shows_figures():
                page.wait_for_timeout(100)
        await_that(page.locator("#lanes tbody tr").first).to_contain_text(re.compile(r"[01] → [01]receipt"))
        expect(page.locator("#ring .mode-receipt").count() > 0, "the ring has no lane")
        expect_readable(page, "live")
        loading.result()


def its_charts_have_axes_that_their_points_fit(network: Network, browser: Browser, _: Proxy) -> None:
    with visit(browser, network.gateway, made_up_overview(2, 4)) as page:
        await_that(page.locator("#throughput .unit")).to_have_text("transfers a second")
        await_that(page.locator("#throughput .value")).to_have_text(["0", "20", "40", "60"])
        await_that(page.locator("#latency .unit")).to_have_text("milliseconds")
        await_that(page.locator("#latency .value")).to_have_text(["0", "5,000", "10,000", "15,000"])
        await_that(page.locator("#latency .time")).to_have_text(["0", "30", "60", "90", "120", "seconds ago"])
        keys = ["2pc: 12,346 ms (15 timed)", "receipt: \N{EN DASH}", "digest: 7,500 ms (1 timed)"]
        await_that(page.locator("#latency-key span")).to_have_text(keys)
        await_that(page.locator("#latency .mode-receipt")).to_have_count(0)
        ticks = page.eval_on_selector_all("#latency .value", "(all) => all.map((it) => +it.getAttribute('y'))")
        point = page.eval_on_selector("#latency .mode-digest", "(it) => it.points[0].y")
        expect_equal("the place of 7,500 ms", round(point), round((ticks[1] + ticks[2]) / 2))


def it_finds_a_transfer_and_its_accounts(network: Network, browser: Browser, _: Proxy) -> None:
    payer = network.run("wallet", "balance")
    payees = (network.run("wallet", "new", f"{nth}.key")["address"] for nth in range(64))
    payee = next(it for it in payees if network.run("wallet", "balance", it)["shard"] != payer["shard"])
    transfer = network.run("wallet", "send", payee, 1234, "--mode", "digest")["id"]
    with visit(browser, network.gateway) as page:
        look_up(page, f" 0x{transfer.upper()} ")
        steps = [f"Sender debited, in shard {payer['shard']}", f"credited, in shard {1 - payer['shard']}"]
        await_that(page.locator("#found li")).to_contain_text(steps)
        page.click(f"#found a[href='#{payee}']")
        await_that(page.locator("#found")).to_contain_text("Balance 1,234 and nonce 0")
        await_that(page.locator(f"#found td a[href='#{transfer}']")).to_have_count(1)
        expect_readable(page, "account")
        look_up(page, "0" * 64)
        await_that(page.locator("#found")).to_contain_text("No shard knows a transfer")


def text_stays_text(network: Network, browser: Browser, _: Proxy) -> None:
    overview = made_up_overview(3, 4)
    overview["shards"][1]["validators"][2]["faults"] = [MARKUP + "x" * 300]
    with visit(browser, network.gateway, overview) as page:
        await_that(page.locator("#faults")).to_contain_text(MARKUP)
        look_up(page, MARKUP)
        await_that(page.locator("#found")).to_contain_text(MARKUP)
        page.route("**/v1/accounts/**", lambda route: route.fulfill(status=503, json={"error": {"message": MARKUP}}))
        look_up(page, "1" * 64)
        await_that(page.locator("#found")).to_contain_text(f"failed: {MARKUP}")
        expect_equal("elements from text", page.locator("main img, main script").count(), 0)
        expect_readable(page, "markup")


def it_stays_readable_from_1_shard_to_64(network: Network, browser: Browser, _: Proxy) -> None:
    for shards, validators, scheme in (1, 1, "light"), (12, 100, "dark"), (64, 4, "light"):
        with visit(browser, network.gateway, made_up_overview(shards, validators), color_scheme=scheme) as page:
            await_that(page.locator("#ring .node")).to_have_count(shards)
            await_that(page.locator("#settled")).to_have_text(f"{60 * shards:,}")
            expect_readable(page, f"{shards}-shards")
            page.locator("#shards button").last.click()
            await_that(page.locator("#lanes-title")).to_have_text(f"Lanes of shard {shards - 1}")
            for cell in page.locator("#lanes td:first-child").all_inner_texts():
                expect(str(shards - 1) in cell.split(" → "), f"{cell} is another shard's lane")


def it_works_behind_a_proxy(_: Network, browser: Browser, proxy: Proxy) -> None:
    credentials = {"username": USER, "password": PASSWORD}
    with visit(browser, proxy.url, http_credentials=credentials, ignore_https_errors=True) as page:
        await_that(page.locator("#ready")).to_have_text("8 of 8")


def it_shows_a_dead_validator_and_a_dead_gateway(network: Network, browser: Browser, _: Proxy) -> None:
    with visit(browser, network.gateway) as page:
        network.kill(network.validators()[6])
        await_that(page.locator("#shards button").nth(1)).to_contain_text("2: no answer")
        await_that(page.locator("#ring .state-silent")).to_have_count(1)
        [gateway] = network.with_role("coordinator")
        network.kill(gateway)
        await_that(page.locator("#connection")).to_contain_text("does not answer")
        network.restart(gateway)
        await_that(page.locator("#connection")).to_contain_text("Live")


CHECKS = [
    up_prints_its_address,
    it_shows_a_load,
    its_charts_have_axes_that_their_points_fit,
    it_finds_a_transfer_and_its_accounts,
    text_stays_text,
    it_stays_readable_from_1_shard_to_64,
    it_works_behind_a_proxy,
    it_shows_a_dead_validator_and_a_dead_gateway,
]
