"""`gaga-bayes fit`, `contrasts` and `demo`. Most options go to `gaga_bayes.fit` as they are."""

import csv
import re
from pathlib import Path
from typing import Any

import gaga_bayes as gb
from gaga_bayes.cli import options as shared
from gaga_bayes.cli.destination import check_files, earlier
from gaga_bayes.cli.headline import headline, scale_taken
from gaga_bayes.cli.options import Option, command, section
from gaga_bayes.cli.results import FILES, check_results, write_files, write_folder
from gaga_bayes.output import new_files

_INDEX = "contrasts.tsv"


def _number_or_word(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


_NO_REPORT = Option("--no-report", None, "Do not write report.html.")
_FITTING = (
    *(shared.FILE, shared.OUT, shared.FDR, shared.MIN_FOLD, shared.SEED, *shared.WORKERS, _NO_REPORT),
    *shared.READING,
    *section(
        "Groups and values",
        Option("--group", "COLUMN", "The sample column that holds the groups.", default="group"),
        *shared.VALUES,
        Option("--fit-on", "NAME", "What the paper's model is fitted to: given, linear or log2."),
    ),
    *section(
        "Model",
        Option("--model", "NAME", "gaga-glm (the default), or the paper's gaga, migaga, ga or lognormal."),
        Option("--components", "M", "For migaga: a number (2 by default) or auto.", _number_or_word),
        Option("--unequal-cv", None, "Let the CV differ wherever the mean does."),
        Option(
            "--tail-weight", "W", "The share of genes with outlying means: 1e-4, or 0 for the paper's model.", float
        ),
        Option("--formula", "TEXT", "As in '~ batch + group' or '~ a * b + (1 | mouse)'."),
        Option(
            "--test",
            "TERM",
            "A term, or a contrast such as 'B - A'; 'B - A | sex' for each sex. May be repeated.",
            multiple=True,
        ),
        Option("--tests", "FILE", "Tests with names, as in 'treated = B - A'.", Path),
        Option("--factors", "N", "For gaga-glm: hidden factors; auto, or 0 for none.", _number_or_word),
        Option("--no-offsets", None, "For gaga-glm: take each sample as it is."),
        Option("--control-features", "LIST|PATTERN|FILE", "Scale the samples by these, as in 'ERCC-*'."),
        Option("--size-factors", "COLUMN", "Scale the samples by this column of the sheet."),
        Option("--independent", None, "Add no term for samples that seem to share a source."),
    ),
    *section(
        "Fitting",
        Option("--method", "NAME", "nuts, gibbs, metropolis or em.", default="nuts"),
        Option("--integral", "NAME", "For gaga: quadrature, or gamma for the paper's approximation."),
        Option("--priors", "NAME", "default or bioconductor."),
        Option("--chains", "N", "The number of chains.", default=4),
        Option("--draws", "N", "The draws kept from each chain.", default=1000),
        Option("--tune", "N", "Warm-up draws; by default 100 or 300.", int),
        Option("--exact", None, "Sample the true likelihood, and no surrogate for it."),
        Option("--bootstrap", "N", "Check the FDR with this many bootstrap samples.", default=0),
        Option("--permutations", "N", "Count the calls under this many shuffles.", default=0),
    ),
)


@command(
    *_FITTING,
    *section("Model", Option("--patterns", "LIST", "all, codes such as 000,011, or A!=B=C.")),
    *section(
        "Sharing evidence",
        Option("--by", "COLUMN", "Fit within each label of this, such as a cell type."),
        Option("--min-cells", "N", "Leave out sums of fewer cells; 10 by default.", int),
        Option("--no-sharing", None, "Give each stratum its own answer."),
        Option("--prior-from", "FIT|TABLE", "An earlier study's results. May be repeated.", Path, multiple=True),
        Option("--informed-by", "COLUMN", "Let this annotation move a feature's prior."),
    ),
)
def fit(file: str, out: Path, no_report: bool, no_offsets: bool, no_sharing: bool, **options: Any) -> None:
    """Fit a model, and write the gene table, a summary, the fit itself and a report."""
    read, sheets = shared.take_reading(options)
    studies = [path / "fit.nc" if path.is_dir() else path for path in options["prior_from"] or ()]
    inputs = file, options["control_features"], options["tests"], *studies, *sheets
    check_results(out, *inputs, report=not no_report, tests=options["test"] or (), named=options["tests"])
    check_files(out, ["strata.tsv"] * bool(options["by"]), *inputs)
    from gaga_bayes.data.cells import with_strata

    read["sum_by"] = with_strata(read.get("sum_by"), options["by"])
    data = gb.read(file, **read)
    fitted = gb.fit(data, offsets=False if no_offsets else None, sharing=not no_sharing, **options)
    write_folder(fitted, out, *inputs, report=not no_report, workers=options["workers"])
    print(headline(fitted), scale_taken(data, options["scale"]), f"The results are in {out}.", sep="\n")


@command(
    Option(
        "--contrast",
        "A,B|all",
        "A pair, reference first; repeat it. By default each group against the first.",
        multiple=True,
    ),
    *_FITTING,
)
def contrasts(file: str, out: Path, contrast: Any, no_report: bool, no_offsets: bool, **options: Any) -> None:
    """Test many pairs of groups, into a folder each."""
    read, sheets = shared.take_reading(options)
    inputs = file, options["control_features"], *sheets
    check_files(out, [_INDEX], *inputs)
    import pandas as pd

    from gaga_bayes.analysis.results import write_tsv
    from gaga_bayes.studies.contrasts import pair_of

    data, listed = gb.read(file, **read), contrast or ["reference"]
    pairs = listed[0] if listed in (["reference"], ["all"]) else list(map(shared.pair, listed))
    fits = gb.fit_contrasts(data, contrasts=pairs, offsets=False if no_offsets else None, **options)

    folders: list[str] = []
    for name in fits:
        folder = re.sub(r"[^\w+-]", "_", name)  # A group's name may hold a slash.
        while folder.lower() in map(str.lower, folders):
            folder += "_"
        check_results(out / folder, *inputs, report=not no_report)
        folders.append(folder)
    rows = [(name, *pair_of(fitted), fitted.summary()["n_de"]) for name, fitted in fits.items()]
    index = pd.DataFrame(rows, columns=["contrast", "reference", "group", "n_de"]).assign(folder=folders)
    with new_files(out, outdated=_earlier_results(out, folders)) as stage:
        for fitted, folder in zip(fits.values(), folders, strict=True):
            write_files(fitted, stage / folder, {}, report=not no_report, workers=options["workers"])
        write_tsv(index, stage / _INDEX)
    for row in index.itertuples():
        print(f"{row.contrast}: {row.n_de:,} features differ.")
    print(scale_taken(data, options["scale"]), f"The results are in {out}.", sep="\n")


def _earlier_results(out: Path, folders: list[str]) -> list[str]:
    """The results in these folders and in those that the last run listed. Whatever else they hold is not ours."""
    if earlier(out, [_INDEX]):
        with (out / _INDEX).open(encoding="utf-8", errors="replace", newline="") as index:
            listed = [row["folder"] or "" for row in csv.DictReader(index, delimiter="\t")]
        folders = [*folders, *(name for name in listed if re.fullmatch(r"[\w+-]+", name))]
    return earlier(out, [f"{folder}/{name}" for folder in folders for name in FILES])


@command(Option("--out", "DIR", "The folder for the results.", Path, default="demo-results"), _NO_REPORT)
def demo(out: Path, no_report: bool) -> None:
    """Fit data simulated from the model, and show how many calls were true."""
    check_results(out, report=not no_report)

    data, truth = gb.simulate(seed=1)
    print(
        f"These data are simulated from the GaGa model: {len(truth):,} genes in {len(data.samples)} samples of two "
        f"groups, with {truth['is_de'].sum()} genes that truly differ."
    )
    fitted = gb.fit(data, model="gaga", seed=1)
    write_folder(fitted, out, report=not no_report)

    genes = fitted.genes().merge(truth[["feature", "is_de"]].rename(columns={"is_de": "truly_differs"}))
    shown = ["feature", "prob_de", *genes.filter(regex="^log2fc_").columns, "truly_differs"]
    print(f"\nThe top genes:\n{genes[shown].head(10).to_string(index=False, float_format='{:.3f}'.format)}\n")
    true = genes["truly_differs"][genes["call"]]
    print(headline(fitted))
    print(f"{true.sum()} of the {len(true)} calls are true, so the realised rate is {1 - true.mean():.1%}.")
    print(f"The results are in {out}.")
