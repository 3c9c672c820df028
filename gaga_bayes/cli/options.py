"""How a command declares its options, and those that several commands share."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from gaga_bayes.errors import InputError


class Option(click.Option):
    """Its value is a `kind`, which is a type or a function of the text; or else the default, or None.

    A flag has no `metavar`. The command gets it under the flag's own name, unless another `name` is given.
    """

    section = "Options"

    def __init__(
        self, flag: str, metavar: str | None, text: str, kind: Any = None, name: str = "", **more: Any
    ) -> None:
        # Click would turn a function's InputError into a usage message.
        self.parse: Any = None if isinstance(kind, type) else kind
        names, kind = [flag, name] if name else [flag], None if self.parse else kind
        super().__init__(names, metavar=metavar, help=text, type=kind, is_flag=not metavar or None, **more)

    def process_value(self, context: click.Context, value: Any) -> Any:
        value = super().process_value(context, value)
        value = (list(value) or None) if self.multiple else value
        return self.parse(value) if self.parse and isinstance(value, str | list) else value


class _Command(click.Command):
    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[Any]] = defaultdict(list, Options=[])
        for option in self.get_params(context):
            if isinstance(option, click.Option):
                sections[getattr(option, "section", "Options")].append(option.get_help_record(context))
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)


def command(*parameters: click.Parameter) -> Callable[[Callable[..., None]], click.Command]:
    def decorate(run: Callable[..., None]) -> click.Command:
        return _Command(run.__name__, callback=run, params=list(parameters), help=run.__doc__, short_help=run.__doc__)

    return decorate


def argument(name: str, text: str, kind: Any = Path, **settings: Any) -> click.Argument:
    return click.Argument([name], type=kind, help=text, **settings)


def section(title: str, *options: Option) -> tuple[Option, ...]:
    """The help has these under a title of their own."""
    for option in options:
        option.section = title
    return options


FIT = argument("fit", "A saved fit.nc, or the folder that holds it.")
FILE = argument(
    "file",
    "The expression matrix: text, Excel, Parquet, h5ad, Zarr, GEO, GCT or proteomics output, "
    "a folder of per-sample or 10x counts, or a GEO accession such as GSE14520.",
    str,
)
OUT = Option("--out", "DIR", "The folder for the results.", Path, required=True)
FDR = Option("--fdr", "X", "The bound on the expected share of false calls.", float, default=0.05)
OTHER_FDR = Option("--fdr", "X", "The bound on the false discovery rate, if not the fit's.", float)
MIN_FOLD = Option("--min-fold", "X", "Count only changes of more than this fold.", float)
STRATUM = Option("--stratum", "NAME", "Of a fit by strata, only this one.")
SEED = Option("--seed", "N", "Fixes the result. Without it, one is drawn and recorded.", int)
WORKERS = (
    Option("--workers", "N", "The most processes to use; by default one a core.", int),
    Option("--scheduler", "ADDRESS", "Spread the repeats over this Dask cluster."),
)
VALUES = section(
    "Groups and values",
    Option("--levels", "A,B,...", "The groups to use, reference first."),
    Option("--scale", "NAME", "What the file holds: auto, linear, log2, log10, ln or counts.", default="auto"),
    Option("--floor", "X", "Raise lower values to this one.", float),
    Option("--normalize", "NAME", "Make the samples alike: median, quantile or loess."),
)
# One for each keyword of `gaga_bayes.read`; --no-lengths is `lengths=False`.
READING = section(
    "Reading",
    Option("--samples", "SHEET", "A table with a row for each sample, matched by name, or a CLS file."),
    Option("--sheet", "NAME", "The worksheet that holds the values, by name or number."),
    Option("--columns", "LIST", "The columns of values: names, a pattern such as 'LFQ *', or 5-16."),
    Option("--id-column", "NAME", "The column that names each row."),
    Option("--samples-in-rows/--samples-in-columns", None, "Which way the table lies.", default=None),
    Option("--name-pattern", "REGEX", "Groups from sample names: '^(.+)_' puts WT_1 in WT."),
    Option("--platform", "GPL", "Which platform of a GEO series that has several."),
    Option("--missing", "LIST", "Text or numbers that stand for missing values, as in ND,0.", multiple=True),
    Option("--keep-flagged", None, "Also fit the rows flagged as contaminants or decoys.", default=None),
    Option("--min-peptides", "N", "Fit only proteins with this many peptides.", int),
    Option("--min-values", "N", "Fit only features with this many values in some group.", int),
    Option("--layer", "NAME", "The layer of an h5ad file to read in place of X."),
    Option("--strand", "NAME", "STAR's unstranded, forward or reverse counts. Chosen by default."),
    Option("--tx2gene", "TABLE", "Sum transcripts to genes by this table or GTF file."),
    Option("--sum-by", "COLUMNS", "Sum the counts of cells that agree in these, as in donor,cell_type."),
    Option("--lengths", "TABLE", "Effective lengths for the counts, with a column for each sample."),
    Option("--no-lengths", None, "Use no lengths, as for 3' tags."),
    Option("--subset", "COLUMN=A,B", "Use only the samples with these labels. Repeatable.", multiple=True),
    Option("--annotation", "TABLE|GTF", "Join symbols and more to the features, by id."),
)


def take_reading(options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Take the reading options out of a command's. Returns the keywords for `read`, and the files that they name."""
    read = {option.name: value for option in READING if (value := options.pop(option.name, None)) is not None}
    if read.pop("no_lengths"):
        if "lengths" in read:
            raise InputError("Give --lengths or --no-lengths, not both.")
        read["lengths"] = False
    return read, [read[name] for name in ("samples", "tx2gene", "lengths", "annotation") if read.get(name)]


def pair(text: str, names: Sequence[str] = ()) -> list[str]:
    """Two names from 'A,B'. One of the known `names` may hold a comma."""
    known = {f"{first},{second}": [first, second] for first in names for second in names}
    return known.get(text) or [name.strip() for name in text.split(",")]
