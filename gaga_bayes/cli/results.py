"""A fit's folder of results, and the lines that sum it up."""

from pathlib import Path
from typing import TYPE_CHECKING

from gaga_bayes.cli.destination import check_files, earlier
from gaga_bayes.output import PathLike, new_files

if TYPE_CHECKING:
    from gaga_bayes.analysis.fit import Fit

_ALWAYS = ("genes.tsv", "summary.json", "fit.nc")
FILES = (*_ALWAYS, "report.html", "genes.xlsx")


def check_results(out: Path, *inputs: PathLike | None, report: bool) -> None:
    check_files(out, [*_ALWAYS, *["report.html"] * report, *earlier(out, FILES)], *inputs)


def write_folder(fitted: "Fit", out: Path, *, report: bool) -> None:
    # An earlier run's report or workbook would contradict the new table.
    with new_files(out, outdated=earlier(out, FILES)) as folder:
        write_files(fitted, folder, report=report)


def write_files(fitted: "Fit", folder: Path, *, report: bool) -> None:
    from gaga_bayes.analysis.fit import record_of
    from gaga_bayes.analysis.results import write_results

    write_results(record_of(fitted), folder)
    if report:
        from gaga_bayes.report.page import write_report

        write_report(fitted, folder / "report.html")


def headline(fitted: "Fit") -> str:
    summary = fitted.summary()
    lines = [
        f"{summary['n_de']:,} of {summary['n_features']:,} features differ between {', '.join(summary['groups'])} "
        f"at a false discovery rate of {100 * summary['fdr']:g}%."
    ]
    if table := summary.get("bootstrap"):
        lines.append(
            f"The bootstrap puts that rate at {table['bootstrap_fdr'][table['fdr'].index(summary['fdr'])]:.1%}."
        )
    if table := summary.get("permutations"):
        share = table["share_with_calls"][table["fdr"].index(summary["fdr"])]
        lines.append(f"With the labels shuffled, {share:.0%} of fits call any feature.")
    return "\n".join(lines)
