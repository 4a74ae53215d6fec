"""How quickly the page and the report answer with many filters. Run `python -m benchmarks.page`."""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from playwright.sync_api import Browser

from curvewatch.estimators.readings import Floats
from tests.harness import Server, run
from tests.ui.browser import chromium

REPEATS = 7
# Runs in the page: does something, and gives the milliseconds until its result has been painted.
TIMED = """async ([action, target, value, selector, wanted]) => {
    const frame = () => new Promise(requestAnimationFrame);
    const text = () => document.querySelector(selector)?.textContent;
    const [element, before, began] = [document.querySelector(target), text(), performance.now()];
    if (action === "click") element.click();
    else Object.assign(element, { value }).dispatchEvent(new Event("input"));
    while (wanted ? text() !== wanted : !text() || text() === before) await frame();
    await frame();
    return performance.now() - began;
}"""
FIRST_NAME = "tbody th"


def readings(number: int, size: int) -> tuple[Floats, Floats]:
    """Every tenth filter breaks in its last quarter."""
    rng = np.random.default_rng(number)
    x = rng.uniform(0, 10, size)
    broken = (number % 10 == 0) & (np.arange(size) > 0.75 * size) & (x > 6)
    return x, 2 * x - 5 * broken + rng.normal(0, 0.3, size)


def measure(browser: Browser, url: str, prepare: Callable[[], object] = lambda: None) -> None:
    """`prepare` is called before each action, and is not timed."""
    page = browser.new_page(viewport={"width": 1280, "height": 800}, locale="en-US")

    def tell(what: str, act: Callable[[int], float]) -> None:
        times = []
        for repeat in range(REPEATS):
            prepare()
            times.append(act(repeat))
        print(f"  {what:<14} median {statistics.median(times):5.0f} ms, worst {max(times):5.0f} ms")

    def load(_: int) -> float:
        page.goto("about:blank")
        began = time.perf_counter()
        page.goto(url)
        page.locator(FIRST_NAME).first.wait_for()
        return (time.perf_counter() - began) * 1000

    def click(target: str, changing: str = FIRST_NAME) -> float:
        return float(page.evaluate(TIMED, ["click", target, None, changing, None]))

    def search(repeat: int) -> float:
        name = f"unit-{repeat + 21:04}"
        return float(page.evaluate(TIMED, ["type", "input", name, FIRST_NAME, name]))

    def open_filter(repeat: int) -> float:
        search(repeat)
        taken = click("tbody a", ".figures")
        if url.startswith("http"):
            page.go_back()
        return taken

    tell("load", load)
    print(f"  {page.locator('*').count():,} elements")
    tell("next page", lambda _: click(".fleet nav button:last-child"))
    tell("sort", lambda _: click("th.column-index button"))
    tell("search", search)
    tell("open a filter", open_filter)
    page.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--filters", type=int, default=1000, help="on the page (at least 400)")
    parser.add_argument("--report-filters", type=int, default=300, help="(at least 80)")
    parser.add_argument("--readings", type=int, default=2000, help="of each filter")
    args = parser.parse_args()
    with TemporaryDirectory() as scratch, chromium() as browser:
        folder = Path(scratch)
        with Server(folder) as server:
            for number in range(args.filters):
                server.post(f"unit-{number:04}", *readings(number, args.readings))
            print(f"The page, with {args.filters:,} filters of {args.readings:,} readings:")
            measure(browser, server.url)
            print("The same, with a new reading in every filter before each action:")
            news = {"x": [1], "y": {f"unit-{number:04}": [2] for number in range(args.filters)}}
            post = partial(server.http.post, "/v1/readings", json=news)
            measure(browser, server.url, lambda: post().raise_for_status())

        source, report = folder / "fleet.csv", folder / "fleet.html"
        with source.open("w") as file:
            file.write("unit,x,y\n")
            for number in range(args.report_filters):
                pairs = zip(*readings(number, args.readings), strict=True)
                file.writelines(f"unit-{number:04},{x:.5f},{y:.5f}\n" for x, y in pairs)
        done = run("analyze", source, "--filter-column", "unit", "--report", report, timeout=None)
        done.check_returncode()
        size = report.stat().st_size / 1e6
        print(f"The report, with {args.report_filters:,} filters, in {size:.1f} MB:")
        measure(browser, report.as_uri())


if __name__ == "__main__":
    main()
