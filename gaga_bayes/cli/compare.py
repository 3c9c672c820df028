"""`gaga-bayes compare`."""

from pathlib import Path
from typing import Annotated

import typer

from gaga_bayes.cli.destination import check_file
from gaga_bayes.cli.options import option
from gaga_bayes.cli.tables import check_name, write_table
from gaga_bayes.errors import InputError


def compare(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT...", help="Saved fits of the same data.")],
    out: Annotated[Path | None, option("--out", "FILE", "Also write the table to a .tsv, .csv or .xlsx file.")] = None,
) -> None:
    """Rank saved fits of the same data, best first."""
    if len(set(fits)) < 2:
        raise InputError("Give at least two different saved fits to compare.")
    if out is not None:
        check_name(out)
        check_file(out, "comparison.tsv", *fits)
    import gaga_bayes as gb

    table = gb.compare({str(path): gb.load(path) for path in fits})
    if out is not None:
        write_table(table, out)
    print(table.dropna(axis=1, how="all").to_string(index=False, float_format="{:.1f}".format))
    by_loo = table["elpd_loo"].notna().all()
    print("\nRanked by", "leave-one-gene-out density: higher is better." if by_loo else "BIC: lower is better.")
