"""`gaga-bayes contrasts`."""

import inspect
import re
from pathlib import Path
from typing import Annotated, Any

from gaga_bayes.cli.fit import fit, write_folder
from gaga_bayes.cli.options import number_or_word, option
from gaga_bayes.errors import InputError
from gaga_bayes.output import check_folder, new_file

Pairs = Annotated[
    list[str] | None,
    option("--contrast", "A,B|all", "A pair, reference first; repeat it. By default each group against the first."),
]


def contrasts(file: str, out: Path, contrast: list[str] | None, no_report: bool, **options: Any) -> None:
    """Fit many pairs of groups, each on its own, into a folder each."""
    check_folder(out)
    import pandas as pd

    import gaga_bayes as gb
    from gaga_bayes.analysis.results import write_tsv

    data = gb.read(file, **{name: options.pop(name) for name in list(inspect.signature(gb.read).parameters)[1:]})
    options |= {name: number_or_word(options[name]) for name in ("components", "factors")}
    listed: Any = contrast or ["reference"]
    if listed not in (["reference"], ["all"]):
        listed = [[[name.strip() for name in pair.split(",")] for pair in listed]]
    fits = gb.fit_contrasts(data, contrasts=listed[0], **options)

    rows: list[tuple[Any, ...]] = []
    for name, fitted in fits.items():
        summary, folder = fitted.summary(), re.sub(r"[^\w+-]", "_", name)  # A group's name may hold a slash.
        while folder.lower() in [row[-1].lower() for row in rows]:
            folder += "_"
        if (out / folder).is_file():
            raise InputError(f"Cannot write to {out / folder}: it is not a folder.")
        rows.append((name, *summary["groups"], summary["n_de"], folder))
    for fitted, row in zip(fits.values(), rows, strict=True):
        write_folder(fitted, out / row[-1], report=not no_report)
        print(f"{row[0]}: {row[-2]:,} features differ.")
    with new_file(out / "contrasts.tsv") as path:
        write_tsv(pd.DataFrame(rows, columns=["contrast", "reference", "group", "n_de", "folder"]), path)
    print(f"The results are in {out}.")


# The options are those of `fit`, with --contrast in the place of --patterns.
_parameters = [
    p.replace(name="contrast", annotation=Pairs) if p.name == "patterns" else p
    for p in inspect.signature(fit).parameters.values()
]
contrasts.__signature__ = inspect.Signature(_parameters)  # type: ignore[attr-defined]
contrasts.__annotations__ = {p.name: p.annotation for p in _parameters}
