"""`gaga-bayes report`."""

from pathlib import Path
from typing import Annotated

from gaga_bayes.cli.destination import check_file
from gaga_bayes.cli.options import OtherFdr, SavedFit, option
from gaga_bayes.errors import InputError
from gaga_bayes.output import new_files


def report(
    fit: SavedFit,
    out: Annotated[
        Path | None, option("--out", "PATH", "An .html file or a folder; by default report.html beside the fit.")
    ] = None,
    fdr: OtherFdr = None,
    xlsx: Annotated[bool, option("--xlsx", None, "Write the gene table beside it too, as genes.xlsx.")] = False,
) -> None:
    """Write the report of a saved fit, at any FDR."""
    import gaga_bayes as gb

    page = out or (fit if fit.is_dir() else fit.parent)
    if page.is_dir() or page.suffix.lower() not in (".html", ".htm"):
        if page.is_file():
            raise InputError(
                f"--out {page} would overwrite a file that is not a report. Give an .html file or a folder."
            )
        page /= "report.html"
    check_file(page, "report.html", fit)
    if xlsx:
        check_file(page.parent / "genes.xlsx", "genes.tsv", fit)
    fitted = gb.load(fit)
    with new_files(page.parent) as folder:
        gb.write_report(fitted, folder / page.name, fdr=fdr)
        if xlsx:
            gb.write_workbook(fitted.genes(fdr=fdr), folder / "genes.xlsx")
    print(f"The report is {page}" + (f", and the workbook {page.parent / 'genes.xlsx'}." if xlsx else "."))
