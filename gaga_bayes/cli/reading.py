"""The argument and options that say how to read the data, shared by every command that reads it."""

from typing import Annotated, Any

import typer


def _option(flag: str, metavar: str | None, text: str, **settings: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading", show_default=False, **settings)


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="The expression matrix: text, Excel, Parquet, h5ad, Zarr, GEO, GCT or proteomics output, "
        "or a GEO accession such as GSE14520.",
        show_default=False,
    ),
]
Samples = Annotated[
    str | None, _option("--samples", "SHEET", "A table with a row for each sample, matched by name, or a CLS file.")
]
Sheet = Annotated[str | None, _option("--sheet", "NAME", "The worksheet that holds the values, by name or number.")]
Columns = Annotated[
    str | None,
    _option("--columns", "LIST", "The columns that hold values: names, a pattern such as 'LFQ *', or a range as 5-16."),
]
IdColumn = Annotated[str | None, _option("--id-column", "NAME", "The column that names each row.")]
SamplesInRows = Annotated[
    bool | None,
    _option("--samples-in-rows/--samples-in-columns", None, "Which way the table lies, if not as detected."),
]
NamePattern = Annotated[
    str | None,
    _option("--name-pattern", "REGEX", "Take groups from the sample names: '^(.+)_' puts WT_1 in group WT."),
]
Platform = Annotated[str | None, _option("--platform", "GPL", "Which platform of a GEO series that has several.")]
