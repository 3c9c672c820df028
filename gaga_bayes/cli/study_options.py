"""What the commands for studies share: their options, the lists in those, and the way that results are given."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gaga_bayes.cli.options import option
from gaga_bayes.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from gaga_bayes.analysis.fit import Fit

OptionalFit = Annotated[
    Path | None,
    typer.Argument(metavar="[FIT]", help="A saved fit.nc, or its folder. Without one, state the model with --hyper."),
]
OptionalOut = Annotated[
    Path | None, option("--out", "DIR", "A folder for tables and plots; else the table is printed.")
]
Simulations = Annotated[int, option("--simulations", "N", "The number of simulated experiments.")]

STATED = "Without a fit"
Model = Annotated[str | None, option("--model", "NAME", "gaga (the default), migaga, ga or lognormal.", STATED)]
Hyper = Annotated[
    list[str] | None,
    option("--hyper", "NAME=VALUE", "A hyper-parameter, as in mu=30 or pi=0.9,0.1. Repeat it for each.", STATED),
]
Features = Annotated[int | None, option("--features", "N", "The number of features: 2,000 by default.", STATED)]
Groups = Annotated[int | None, option("--groups", "N", "The number of groups: 2 by default.", STATED)]
Patterns = Annotated[str | None, option("--patterns", "LIST", "all, codes such as 000,011, or A!=B=C.", STATED)]


def loaded(fit: Path | None) -> "Fit | None":
    import gaga_bayes as gb

    return None if fit is None else gb.load(fit)


def numbers(flag: str, text: str | None, kind: type = int, *, named: bool = False) -> Any:
    """A list from '10,20'; or, if `named`, a dict from 'A=10,B=20'."""
    if text is None:
        return None
    items = [item.rpartition("=") for item in text.split(",") if item.strip()]
    try:
        values = [kind(value) for _, _, value in items]
    except ValueError:
        values = []
    names = [name.strip() for name, _, _ in items if name.strip()]
    if not values or (names and not (named and len(set(names)) == len(values))):
        forms = "5,10" + " or A=5,B=10" * named
        raise InputError(f"{flag} takes {'whole ' * (kind is int)}numbers, as in {forms}, not {text!r}.")
    return dict(zip(names, values, strict=True)) if names else values


def hyperparameters(listed: list[str] | None) -> dict[str, list[float]] | None:
    stated: dict[str, list[float]] = {}
    for item in listed or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals or name in stated:
            raise InputError(f"--hyper takes NAME=VALUE, once for each name, as in mu=30; not {item!r}.")
        stated[name] = numbers(f"--hyper {name}", value, float)
    return stated or None


def stated_model(
    model: str | None, hyper: list[str] | None, features: int | None, groups: int | None, patterns: str | None
) -> dict[str, Any]:
    """The options that stand in for a fit, as the functions name them."""
    stated = {"model": model, "hyperparameters": hyperparameters(hyper), "n_features": features}
    return stated | {"groups": groups, "patterns": patterns}


def _print_table(table: "pd.DataFrame") -> None:
    """Alone on standard output, so that it can be piped."""
    from gaga_bayes.analysis.results import stream_tsv

    sys.stdout.flush()
    stream_tsv(table, sys.stdout.buffer)
    sys.stdout.flush()


def conclude(table: "pd.DataFrame", out: Path | None, *lines: str) -> None:
    """Without a folder the table goes to standard output, and the words to standard error."""
    if out is None:
        _print_table(table)
    for line in (*lines, *([] if out is None else [f"The results are in {out}."])):
        print(line, file=sys.stderr if out is None else sys.stdout)


def scalars(result: Any) -> dict[str, Any]:
    """A result's fields other than its tables, for JSON."""
    return {name: value for name, value in vars(result).items() if name not in ("table", "forecast")}
