"""Do the warnings cry wolf? Count them on clean simulations, and list them on every real data set.

    python -m benchmarks.false_alarms [--model gaga-glm] [--simulations 200] [--only simulated|real|labels|advice]

real    each file's scale, and the formula and warnings of its plain fit
labels  how often a column that means nothing adds a term to the formula of a real study
advice  the command that `inspect` suggests for each file, and then each formula that a warning suggests

A note, which says what was done with the input, is not an alarm.
"""

import argparse
import contextlib
import io
import json
import re
import shlex
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gaga_bayes as gb
from benchmarks.places import data_folder, files_of
from gaga_bayes.checks import check_data
from gaga_bayes.cli import main as command
from gaga_bayes.data import prepare

SIZES = ([2, 2], [3, 3], [4, 4], [5, 5], [10, 10], [30, 30], [4, 20], [2, 30], [3, 3, 3], [3] * 6)
FEATURES = (300, 1000, 3000, 10_000)
CHANGED = (0.0, 0.02, 0.1, 0.3, 0.1)
LABELLED = ("all_bcr_neg", "gse14520_paired", "counts/tcga_brca_er", "counts/yeast48")
# Files in `wild`, beside the data sets, that have a design; and the sheet of each, if it has one.
WILD = {
    "GSE14520-GPL571_series_matrix.txt.gz": None,
    "GDS507.soft.gz": None,
    "Leukemia_hgu95av2.trim.gct": "Leukemia.cls",
    "test_p100.gct": None,
    "normalized.Filtered.Data.csv": "targets.csv",
    "armstrong-2002-v2_database.txt": None,
    "proteinGroups.txt.gz": None,
    "iovs-58-13-55_s01.csv": None,
    "Data_Cortex_Nuclear.csv": None,
    "expression_data.xlsx": None,
    "pxd001819_PL.xlsx": None,
    "proteomics/tmt_ccRCC_abundance_MD.tsv.gz": "proteomics/tmt_ccRCC_experiment_annotation.tsv",
    "proteomics/metaboanalyst_human_cachexia.csv": None,
    "proteomics/progenesis_input.csv": None,
    "counts/featurecounts/hbr_uhr_chr22.txt": None,
    "counts/htseq_sartools": None,
    "counts/salmon_isar": None,
}


def alarms(summary: dict[str, Any]) -> list[dict[str, Any]]:
    return [found for found in summary["findings"] if found["gravity"] != "note"]


def clean(seed: int) -> gb.Dataset:
    """Gamma noise about fold changes that the paper's prior does not describe, and two columns that mean nothing."""
    rng = np.random.default_rng(seed)
    sizes, n = SIZES[seed % len(SIZES)], FEATURES[seed // len(SIZES) % len(FEATURES)]
    null = {"patterns": [[0] * len(sizes), list(range(len(sizes)))], "hyperparameters": {"pi": [1.0, 0.0]}}
    data = gb.simulate(n_features=n, sizes=sizes, seed=seed, **null).data
    codes, changed = np.repeat(np.arange(len(sizes)), sizes), CHANGED[seed // 40 % len(CHANGED)]
    effects = rng.normal(0, 1.2, (n, len(sizes))) * (rng.random((n, 1)) < changed)
    samples = data.samples.assign(
        day=rng.choice(["Mon", "Tue", "Wed"], len(codes)), cage=[f"c{j // 2}" for j in range(len(codes))]
    )
    return gb.Dataset(data.values * 2 ** effects[:, codes], data.features, samples, scale="linear")


def simulated(model: str, n_simulations: int) -> None:
    warned = amended = 0
    for seed in range(n_simulations):
        summary = gb.fit(clean(seed), model=model, method="em", progress=False).summary()
        warned, amended = warned + bool(alarms(summary)), amended + bool(summary["settings"].get("formula"))
        for one in alarms(summary):
            print(f"  seed {seed}, sizes {SIZES[seed % len(SIZES)]}: {one['message']}")
    print(f"Of {n_simulations} clean simulations, {warned} get a warning and {amended} a further term.")


def idle_labels(runs: int = 50) -> None:
    """Real samples share more by chance than simulated ones. They are put in pairs at random."""
    rng, amended = np.random.default_rng(0), Counter[tuple[str, int]]()
    for values, sheet in map(files_of, LABELLED):
        data = gb.read(values, samples=sheet)
        alike = np.flatnonzero(data.samples["group"] == data.samples["group"].mode()[0])
        for size in (4, 8) * runs:
            chosen, places = rng.choice(alike, 2 * size, replace=False), np.arange(2 * size)
            for title, labels in (("mouse", places // 2), ("tray", places // 2), ("replicate", places % size // 2)):
                samples = data.samples.iloc[chosen, :0].assign(group=places // size, **{title: labels}).astype(str)
                part = gb.Dataset(data.values[::4, chosen], data.features[::4], samples, scale=data.scale)
                amended[title, size] += check_data(part, prepare(part), None, regression=True)[1].text is not None
    for (title, size), times in amended.items():
        share = times / runs / len(LABELLED)
        print(f"A meaningless column {title!r} adds a term in {share:.1%} of fits of {size} v {size}.")


def real_files() -> Iterator[tuple[str, list[str]]]:
    """Each one's name, and the arguments that read it."""
    for sheet in sorted(data_folder().rglob("samples.tsv")):
        yield sheet.parent.name, [str(sheet.with_name("expression.tsv.gz")), "--samples", str(sheet)]
    wild = data_folder().with_name("wild")
    for name, own in WILD.items():
        yield name, [str(wild / name), *(["--samples", str(wild / own)] if own else [])]


def output_of(*arguments: str) -> tuple[int, str]:
    """A command's exit code, and what it printed: its last line if it failed."""
    with contextlib.redirect_stdout(out := io.StringIO()), contextlib.redirect_stderr(errors := io.StringIO()):
        try:
            command(list(arguments))
        except SystemExit as stopped:
            if stopped.code:
                return int(stopped.code), errors.getvalue().splitlines()[-1]
    return 0, out.getvalue()


def show_fit(name: str, arguments: list[str]) -> list[str]:
    """Returns the formulas that its warnings suggest."""
    with tempfile.TemporaryDirectory() as folder:
        code, said = output_of(*arguments, "--method", "em", "--no-report", "--out", folder)
        if code:
            print(f"{name}: {said}")
            return []
        summary = json.loads(Path(folder, "summary.json").read_bytes())
    settings, found = summary["settings"], alarms(summary)
    design = settings.get("formula") or f"~ {settings['group']}"
    print(f"{name}: {settings['scale']}, {design}, {summary['n_de']:,} of {summary['n_fitted']:,} called", flush=True)
    for one in found:
        print(f"  [{one['gravity']}] {one['message']}")
    return [formula for one in found for formula in re.findall(r'--formula "(.*?)"', one["message"])]


def real(model: str, *, follow_advice: bool) -> None:
    for name, reading in real_files():
        facts = json.loads(output_of("inspect", *reading, "--json")[1])
        arguments = [*shlex.split(facts["suggested_command"])[1:-2], "--model", model]
        if not follow_advice and facts["formula"] and "--test" not in arguments:
            del arguments[arguments.index("--formula") : arguments.index("--formula") + 2]
        for formula in show_fit(name, arguments) * follow_advice:
            show_fit("  as advised", [*arguments, "--formula", formula])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", default="gaga-glm")
    parser.add_argument("--simulations", type=int, default=200)
    parser.add_argument("--only", choices=("simulated", "real", "labels", "advice"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", gb.FitWarning)
    if asked.only in (None, "simulated"):
        simulated(asked.model, asked.simulations)
    if asked.only in (None, "labels"):
        idle_labels()
    for part in ("real", "advice"):
        if asked.only in (None, part):
            real(asked.model, follow_advice=part == "advice")


if __name__ == "__main__":
    main()
