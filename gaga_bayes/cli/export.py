"""`gaga-bayes export`."""

import filecmp
import sys
from pathlib import Path
from typing import Any

import click

import gaga_bayes as gb
from gaga_bayes.cli.destination import check_beside_fit
from gaga_bayes.cli.options import FIT, STRATUM, Option, argument, command, pair
from gaga_bayes.cli.saved import load
from gaga_bayes.cli.writing import check_name, write_table
from gaga_bayes.errors import InputError
from gaga_bayes.output import new_file

_KINDS = click.Choice(["normalized", "stabilized", "adjusted", "ranks", "tests"])


@command(
    FIT,
    argument("what", "normalized, stabilized, adjusted, ranks or tests.", _KINDS, metavar="WHAT"),
    Option("--out", "FILE", "A .tsv, .csv, .xlsx or .h5ad file; for ranks, a .rnk file.", Path, required=True),
    Option("--test", "TERM", "This term or contrast, not the fit's own. May be repeated.", multiple=True),
    Option("--between", "A,B", "For ranks: these groups, reference first."),
    Option("--names", "COLUMN", "For ranks: name features by this column, such as symbol."),
    STRATUM,
    Option("--replace", None, "Let it replace a file that is there."),
)
def export(
    fit: Path, what: str, out: Path, test: list[str] | None, stratum: str | None, replace: bool, **ranking: Any
) -> None:
    """Write a matrix of values, the ranks for GSEA, or one table of every test."""
    ending = out.suffix.lower()
    if what != "ranks" and (set(ranking.values()) != {None} or ending == ".rnk"):
        raise InputError(f"--between, --names and .rnk files are for ranks, not for {what}.")
    if what == "ranks" and (len(test or ()) + (ranking["between"] is not None) > 1 or ending == ".h5ad"):
        raise InputError(
            "Ranks are one test's, in a table. Give one --test or --between at most, and end the name in .rnk."
        )
    if ending != ".h5ad":
        check_name(out)
    check_beside_fit(out, fit)
    fitted = load(fit, stratum=stratum)
    if fitted.strata and (what == "ranks" or ending == ".h5ad"):
        raise InputError(f"This file holds one stratum. Choose it with --stratum: {', '.join(fitted.strata)}.")
    with new_file(out) as written:
        tests = test or fitted.tests
        said = _ranks(fitted, tests, written, **ranking) if what == "ranks" else _write(fitted, what, tests, written)
        # A matrix of ours cannot be told from the user's own, such as the input of the fit.
        if out.exists() and not (replace or filecmp.cmp(written, out, shallow=False)):
            raise InputError(f"{out} exists, and is left as it is. Choose another --out, or give --replace.")
    print(f"Wrote {said} to {out}.", file=sys.stderr)


def _ranks(fit: "gb.Fit", tests: list[str], path: Path, between: str | None, names: str | None) -> str:
    from gaga_bayes.analysis.export import gene_tables, pair_table, ranks

    if between is None:
        asked = fit.test(tests[0]).tests[:1] if tests else []  # One that stands for several is refused.
        test, genes = next(iter(gene_tables(fit, asked).items()))
    else:
        groups = pair(between)
        test, genes = " - ".join(reversed(groups)), pair_table(fit, groups)
    table = ranks(test, genes, names or "feature")
    if path.suffix.lower() == ".rnk":
        lines = (f"{' '.join(name.split())}\t{score!r}\n" for name, score in table.itertuples(index=False))
        path.write_text("".join(lines), encoding="utf-8", newline="\n")
    else:
        write_table(table, path)
    return f"the ranks of {len(table):,} features for {test}"


def _write(fit: "gb.Fit", what: str, tests: list[str], path: Path) -> str:
    import pandas as pd

    from gaga_bayes.analysis.export import gene_tables, long_table, write_h5ad
    from gaga_bayes.analysis.fit import record_of
    from gaga_bayes.data.wording import count
    from gaga_bayes.report.workbook import write_sheets

    ending = path.suffix.lower()
    if ending == ".h5ad":
        write_h5ad(fit, what, tests, path)
        return "the matrices as layers, with the results in var,"
    if what == "tests":
        tables = gene_tables(fit, tests)
        if ending == ".xlsx":
            write_sheets({test: long_table({test: table}) for test, table in tables.items()}, path)
        else:
            write_table(long_table(tables), path)
        return count(len(tables), "test")
    fits = [fit.stratum(name) for name in fit.strata] or [fit]
    table = pd.concat([record_of(one).matrix(what, tests) for one in fits], axis=1)
    write_table(table.reset_index(allow_duplicates=True), path)
    return f"the {what} values, as {table.attrs['scale']},"
