"""`gaga-bayes genes`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from gaga_bayes.cli.destination import check_file
from gaga_bayes.cli.options import MinFold, OtherFdr, SavedFit, Stratum, option
from gaga_bayes.cli.tables import check_name, write_table
from gaga_bayes.errors import InputError


def genes(
    fit: SavedFit,
    out: Annotated[Path | None, option("--out", "FILE", "A .tsv, .csv or .xlsx file; else it is printed.")] = None,
    fdr: OtherFdr = None,
    test: Annotated[str | None, option("--test", "TERM", "Test this term, contrast or named test.")] = None,
    between: Annotated[str | None, option("--between", "A,B", "Test this pair of groups, reference first.")] = None,
    min_fold: MinFold = None,
    stratum: Stratum = None,
    difference: Annotated[
        str | None, option("--difference", "A,B", "Of a fit by strata: the change in B less that in A.")
    ] = None,
) -> None:
    """Write the gene table of a saved fit for another FDR, test, pair of groups, or least fold change."""
    if out is not None:
        check_name(out)
        check_file(out, "genes.tsv", fit)
    import gaga_bayes as gb
    from gaga_bayes.analysis.export import long_table
    from gaga_bayes.analysis.fit import any_record
    from gaga_bayes.analysis.matrices import each_test
    from gaga_bayes.analysis.results import stream_tsv

    if test is not None and between is not None:
        raise InputError("--test and --between are two questions. Give one of them.")
    fitted = gb.load(fit) if stratum is None else gb.load(fit).stratum(stratum)
    pair = None if between is None else _pair(between, any_record(fitted).data.levels)
    if difference is not None:
        fitted, strata = fitted.test(test) if test else fitted, _pair(difference, fitted.strata)
        if not fitted.strata or len(strata) != 2 or pair or min_fold:
            raise InputError("--difference takes two strata of a fit made with --by, and no --between or --min-fold.")
        table = fitted.difference(*strata, fdr=fdr)
    elif test is None:
        table = fitted.genes(fdr=fdr, between=pair, min_fold=min_fold)
    else:
        fits = {name: fitted.test(name) for name in each_test(any_record(fitted), [test])}
        tables = {name: one.genes(fdr=fdr, min_fold=min_fold) for name, one in fits.items()}
        table = long_table(tables) if len(tables) > 1 else tables.popitem()[1]
        print(
            *(any_record(one).summary()["model_details"]["tested"] for one in fits.values()), sep="\n", file=sys.stderr
        )
    if out is None:
        stream_tsv(table, sys.stdout.buffer)
        sys.stdout.flush()
    else:
        write_table(table, out)
    print(f"{table['call'].sum():,} of {len(table):,} features are called.", file=sys.stderr)


def _pair(text: str, names: Sequence[str]) -> list[str]:
    """A name may hold a comma."""
    known = {f"{first},{second}": [first, second] for first in names for second in names}
    return known.get(text) or [name.strip() for name in text.split(",")]
