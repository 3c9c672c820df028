"""A fit's folder of results."""

import json
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import gaga_bayes as gb
from gaga_bayes.cli.destination import check_file, check_files, earlier
from gaga_bayes.output import PathLike, new_files, uninterrupted

_ALWAYS = ("genes.tsv", "summary.json", "fit.nc")
FILES = (*_ALWAYS, "report.html", "genes.xlsx", "strata.tsv")


def check_results(
    out: Path, *inputs: PathLike | None, report: bool, tests: Sequence[str] = (), named: Path | None = None
) -> None:
    from gaga_bayes.io.tests import read_tests

    check_files(out, [*_ALWAYS, *["report.html"] * report, *earlier(out, FILES)], *inputs)
    settings = {"test": [*tests, *(read_tests(named) if named else ())], "tests": named}
    for name in (*_test_files(settings), *_earlier_tests(out)):
        check_file(out / name, "genes.tsv", *inputs)


def _test_files(settings: dict[str, Any]) -> dict[str, str]:
    """With several tests or named ones, a file for each: its name in letters, digits and a few signs, never twice."""
    files: dict[str, str] = {}
    tests = list(dict.fromkeys(test.strip() for test in settings.get("test", ())))
    for test in tests if len(tests) > 1 or settings.get("tests") else ():
        sides = re.sub(r"\]?\s*([+-])\s*", r"\1", test).split(" | ", 1)
        stem = "_".join(re.sub(r"[^\w+-]+", "_", side).strip("_-")[:80] for side in sides) or "test"
        while f"tests/{stem}.tsv".casefold() in map(str.casefold, files):
            stem += "_"
        files[f"tests/{stem}.tsv"] = test
    return files


def _earlier_tests(out: Path) -> list[str]:
    """The tables of the run whose summary is here. Any other file in `tests` is the user's."""
    settings = json.loads((out / "summary.json").read_bytes())["settings"] if earlier(out, ["summary.json"]) else {}
    return earlier(out, _test_files(settings), "genes.tsv")


def write_folder(
    fitted: "gb.Fit", out: Path, *inputs: PathLike | None, report: bool, workers: int | None = None
) -> None:
    tests = _test_files(fitted.summary()["settings"])
    for name in tests:  # Only the fit knows the levels of its simple effects.
        check_file(out / name, "genes.tsv", *inputs)
    # An earlier run's reports or workbooks would contradict the new table.
    pages = earlier(out, (path.name for path in out.glob("report_fdr*.html")), "report.html")
    books = earlier(out, (path.name for path in out.glob("genes_fdr*.xlsx")), "genes.tsv")
    with new_files(out, outdated=[*earlier(out, FILES), *pages, *books, *_earlier_tests(out)]) as folder:
        write_files(fitted, folder, tests, report=report, workers=workers)


def write_files(fitted: "gb.Fit", folder: Path, tests: dict[str, str], *, report: bool, workers: int | None) -> None:
    """`tests` are by the names of their files."""
    from gaga_bayes.analysis.fit import any_record
    from gaga_bayes.analysis.results import write_results, write_tsv
    from gaga_bayes.data import LazyMatrix
    from gaga_bayes.parallel import Executor
    from gaga_bayes.parallel.threads import in_threads, threads

    # Strata answer a further test only when asked. That is done here, once for both the tables and the page.
    answered = {name: fitted.test(test) for name, test in tests.items()}
    (folder / "tests" if tests else folder).mkdir(exist_ok=True)

    def write_tables() -> None:
        write_results(fitted, folder)
        in_threads(lambda name: write_tsv(answered[name].genes(), folder / name), list(tests))

    # The readers of a matrix on disk have threads and open files, which two processes cannot share.
    on_disk = isinstance(any_record(fitted).data.given, LazyMatrix)
    with threads(cores := Executor(workers).cores):
        if report and cores > 1 and sys.platform == "linux" and not on_disk:
            return _at_once(lambda: gb.write_report(fitted, folder / "report.html"), write_tables)
        write_tables()
        if report:
            gb.write_report(fitted, folder / "report.html")


def _at_once(here: Callable[[], None], forked: Callable[[], None]) -> None:
    """A thread would wait for the interpreter's lock. What fails in the fork is done again here, to raise its error."""
    import multiprocessing

    def quietly() -> None:
        try:
            forked()
        except BaseException:
            sys.exit(1)

    child = multiprocessing.get_context("fork").Process(target=quietly)
    try:
        # Python warns of other threads, but these are the idle pools of BLAS and Arrow.
        with uninterrupted(), warnings.catch_warnings(action="ignore", category=DeprecationWarning), suppress(OSError):
            child.start()
        here()
        if child.pid:
            child.join()
    finally:
        if child.is_alive():  # It would go on writing in a folder that is about to be removed.
            child.kill()
            child.join()
    if child.exitcode != 0:
        forked()
