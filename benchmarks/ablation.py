"""What each part and constant of gaga-glm is worth: the figures of versus_limma with one of them changed.

    python -m benchmarks.ablation [--write]

To be quick, it has fewer splits, and 5,000 genes of each study.
"""

import argparse
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks import contest, versus_limma
from benchmarks.pages import markdown, publish
from gaga_bayes.parallel import Executor

STAGES = "gaga_bayes.regression."
CHANGES = {
    "none": {},
    "no hidden structure (`--factors 0`)": {"gaga_bayes.families.glm_findings._checked_factors": lambda *_: 0},
    "no prior of a broad change": {STAGES + "chance._NO_BROAD_CHANGE": 1 - 1e-12},
    "no extra prior on change unrelated to the factors": {STAGES + "chance._UNRELATED": 1.0},
    "luck may be ruled out": {STAGES + "chance._UNSEEN_UNEVENNESS": 1e-3, STAGES + "chance._SPREAD_VARIANCE": 1e-3},
    "weights follow every difference": {STAGES + "samples._DOUBT": 1e-6},
    "no surfaces in the prior": {STAGES + "prior._SURFACE_SD": 1e-3},
    "no own error in the components": {STAGES + "effects.OWN_ERRORS": 1e-9},
    "no least change": {"gaga_bayes.families.glm._LEAST_NOISE": 0.0},
    "no heavy tails in the null": {
        STAGES + "mixture._STANDING_OUT": (0.0, 0.3),
        STAGES + "chance._UNSEEN_LOADINGS": 0.0,
        STAGES + "cells._POOLED_DF": 1e9,
    },
}


def problems():
    spiked = [case for case in versus_limma.knowns("known", 1) if not case.size and "ups1" in case.data]
    nulls = [case for case in versus_limma.nulls("null", 1) if case.size in ("2 of 3", "4 of 3", "6 of 3", "10 of 2")]
    for case in (*versus_limma.contrasts("real", 2), *versus_limma.spikes("added", 1), *nulls, *spiked):
        problem = case.make()
        yield case, problem._replace(values=contest.thinned(problem.values), truth=contest.thinned(problem.truth))


def scores(cases, changes, _):
    rows = []
    with ExitStack() as stack:
        for name, value in CHANGES[changes].items():
            stack.enter_context(patch(name, value))
        for case, problem in cases:
            q_value, fold = contest.ours("gaga-glm", problem)
            call = q_value <= contest.FDR
            verdicts, truth = (np.sign(fold) * problem.truth)[call], problem.truth[call]
            if case.part == "real":
                rows.append((*case[:3], np.sum(verdicts > 2), np.sum(verdicts < 0), max(len(truth), 10)))
            else:
                rows.append((*case[:3], np.sum(truth == 1), np.sum(truth == 0), max(len(truth), 1)))
    table = pd.DataFrame(rows, columns=["part", "data", "size", "found", "wrong", "calls"])
    return table.assign(share=table.wrong / table.calls).groupby(["part", "data", "size"], sort=False).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--write", action="store_true", help="put the table in docs/gaga-glm.md")
    write, rows = parser.parse_args().write, []
    tables = Executor().map(scores, list(problems()), list(CHANGES), label="Changes")
    for name, table in zip(CHANGES, tables, strict=True):
        table["ratio"] = np.log((table.found + 5) / (tables[0].found + 5))
        means, totals = (table.groupby("part").agg(how) for how in ("mean", "sum"))
        found = [f"{np.exp(means.ratio[part]):.2f} ({means.share[part]:.3f})" for part in ("real", "added")]
        rows.append([name, *found, *(f"{totals.wrong[part]:.0f}" for part in ("null", "known"))])
    header = ["change", "real: confirmed (contradicted)", "added: true (false)", "null calls", "false on `ups1`"]
    publish("gaga-glm.md", "ablation", markdown(header, rows), write=write)


if __name__ == "__main__":
    main()
