"""`gaga-bayes genes`."""

import sys
from pathlib import Path
from typing import Annotated

from gaga_bayes.cli.destination import check_file
from gaga_bayes.cli.options import OtherFdr, SavedFit, option
from gaga_bayes.cli.tables import check_name, write_table
from gaga_bayes.errors import InputError


def genes(
    fit: SavedFit,
    out: Annotated[Path | None, option("--out", "FILE", "A .tsv, .csv or .xlsx file; else it is printed.")] = None,
    fdr: OtherFdr = None,
    test: Annotated[str | None, option("--test", "TERM", "Test this term of the formula, or contrast.")] = None,
    between: Annotated[str | None, option("--between", "A,B", "Test this pair of groups, reference first.")] = None,
    min_fold: Annotated[float | None, option("--min-fold", "X", "Count only changes of more than this fold.")] = None,
) -> None:
    """Write the gene table of a saved fit for another FDR, test, pair of groups, or least fold change."""
    if out is not None:
        check_name(out)
        check_file(out, "genes.tsv", fit)
    import gaga_bayes as gb
    from gaga_bayes.analysis.results import stream_tsv

    fitted, pair = gb.load(fit), None
    if test is not None:
        if between is not None:
            raise InputError("--test and --between are two questions. Give one of them.")
        fitted = fitted.test(test)
        print(fitted.summary()["model_details"]["tested"], file=sys.stderr)
    if between is not None:
        # A group's name may hold a comma.
        levels = list(fitted.summary()["groups"])
        known = {f"{first},{second}": [first, second] for first in levels for second in levels}
        pair = known.get(between) or [name.strip() for name in between.split(",")]
    table = fitted.genes(fdr=fdr, between=pair, min_fold=min_fold)
    if out is None:
        stream_tsv(table, sys.stdout.buffer)
        sys.stdout.flush()
    else:
        write_table(table, out)
    print(f"{table['call'].sum():,} of {len(table):,} features are called.", file=sys.stderr)
