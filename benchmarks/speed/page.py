"""The report's size, the time to write it, and how long the page takes to answer, for 50,000 features in four groups.

python -m benchmarks.speed.page
"""

import shutil
import statistics
import tempfile
import time
import warnings
from pathlib import Path

from playwright.sync_api import sync_playwright

import gaga_bayes as gb

# From the event to the end of the frame that shows its result.
TIMED = """async ([id, value]) => {
    const start = performance.now();
    Object.assign(byId(id), {value}).dispatchEvent(new Event("input"));
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}"""
TYPED = "gene12345"
ACTIONS = {
    "a keystroke": [("search", TYPED[:k]) for k in (*range(1, len(TYPED)), *range(len(TYPED), -1, -1))],
    "a filter": [("call", value) for value in ("called", "not called", "")],
    "another comparison": [("comparison", str(k)) for k in (1, 2, 3, 4, 5, 6, 0)],
}


def busy(session):
    """The seconds of processor time that the page has used, which other programs do not lengthen."""
    return next(m["value"] for m in session.send("Performance.getMetrics")["metrics"] if m["name"] == "ProcessTime")


def main():
    warnings.simplefilter("ignore", gb.FitWarning)
    fit = gb.fit(gb.simulate(n_features=50_000, sizes=[5] * 4, seed=1).data, method="em", progress=False)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path, start = Path(folder) / "report.html", time.process_time()
        gb.write_report(fit, path)
        print(f"{path.stat().st_size / 1e6:.1f} MB, written in {time.process_time() - start:.1f} s")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page, start = browser.new_page(), time.perf_counter()
        page.goto(path.as_uri())
        print(f"opened in {time.perf_counter() - start:.1f} s")
        page.wait_for_function("searchIndex.texts.length === allRows.length")
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable")
        for name, steps in ACTIONS.items():
            start = busy(session)
            times = [page.evaluate(TIMED, step) for step in steps]
            work = 1000 * (busy(session) - start) / len(steps)
            print(f"{name}: median {statistics.median(times):.0f} ms, slowest {max(times):.0f}, processor {work:.0f}")


if __name__ == "__main__":
    main()
