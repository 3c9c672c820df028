"""gaga-glm against limma and edgeR, run live: at equal error on the tasks of `benchmarks.tasks`, and on spike-ins."""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import places
from benchmarks.pages import markdown, publish
from benchmarks.peers import Job, indicators, run_peer
from benchmarks.tasks import COUNTS, INTENSITIES, Contrast, Task, load, marks, tasks_of
from gaga_bayes.parallel import Executor
from tests.helpers import quiet_fit

_KINDS = ("real", "copied", "added", "rare", "null")
_FIRST_SPLIT = 3  # The model's constants were chosen on the splits before it.
_LINEAR = ("latin133_mas5", "ups1_exp1_r25_missing", "ups1_exp2_r10_missing")
_SPIKED = [
    *((name, None) for name in ("choe", "latin133_rma", "latin95_12v12", "ups1_lfqratio25", *_LINEAR)),
    ("intensities/lfqbench_hye124", None),
    *(("intensities/ionstar", ["a", other]) for other in "bce"),
]


def ours(task: Task, counts: bool) -> tuple[np.ndarray, np.ndarray]:
    labels = [chr(ord("A") + g) for g in task.groups]
    genes = quiet_fit(task.values, group=labels, scale="counts" if counts else "log2").genes(sort=False)
    return genes["q_value"].to_numpy(), genes[f"shrunken_log2fc_{labels[-1]}_vs_A"].to_numpy()


def _marked(repeats: int, contrast: Contrast) -> list[dict]:
    tasks, peer = list(tasks_of(contrast, repeats, _FIRST_SPLIT)), "edger-unfiltered" if contrast.counts else "limma"
    theirs = run_peer(peer, (Job(task.values, indicators(task.groups)) for task in tasks))
    return [
        {"method": method, "study": task.study, "kind": task.kind, "size": task.size} | marks(task, *answer)
        for task, table in zip(tasks, theirs, strict=True)
        for method, answer in (("ours", ours(task, contrast.counts)), ("peer", (table.q_value, table.log2fc)))
    ]


def at_equal_error(contrasts: list[Contrast], peer: str, options: argparse.Namespace) -> str:
    """Ratios are geometric means over the studies and sizes, with five added to each mean count."""
    found = Executor(options.workers).map(partial(_marked, options.repeats), contrasts, label=peer)
    table = pd.DataFrame([row for rows in found for row in rows])
    places.OUT.mkdir(exist_ok=True)
    table.to_csv(places.OUT / f"versus-{peer}.tsv", sep="\t", index=False)
    logs = np.log(table.groupby(["method", "kind", "study", "size"])[["at_equal_error", "true"]].mean() + 5)
    ratios = np.exp((logs.loc["ours"] - logs.loc["peer"]).groupby("kind").mean())
    by_kind = table.groupby(["method", "kind"])
    false, ruined = by_kind["false_share"].mean(), by_kind["ruined"].sum()
    rows = {
        "tasks": lambda kind: str(by_kind.size()["ours", kind]),
        f"true calls at equal error, times {peer}'s": lambda kind: (
            f"{ratios.at_equal_error[kind]:.2f}" * (kind != "null")
        ),
        f"true calls at a nominal 5%, times {peer}'s": lambda kind: f"{ratios['true'][kind]:.2f}" * (kind != "null"),
        f"false share at a nominal 5% ({peer}'s)": lambda kind: (
            f"{false['ours', kind]:.3f} ({false['peer', kind]:.3f})"
        ),
        f"ruined lists ({peer}'s)": lambda kind: f"{ruined['ours', kind]} ({ruined['peer', kind]})",
    }
    return markdown(["", *_KINDS], [[name, *map(cell, _KINDS)] for name, cell in rows.items()])


def spiked(_: argparse.Namespace) -> str:
    """limma has the better of its results with and without median normalisation."""
    rows = []
    for name, levels in _SPIKED:
        values, samples = load(name)
        samples = samples[samples["group"].isin(levels or samples["group"])]
        known = pd.read_csv(places.data_folder() / name / "truth.tsv", sep="\t", index_col=0).reindex(values.index)
        truth = np.where((known.get("cross_hyb", 0) == 1) & (known["is_de"] == 0), np.nan, known["is_de"])
        logs = (np.log2(values) if name in _LINEAR else values)[samples.index].to_numpy()
        jobs = [Job(logs - k * np.nanmedian(logs, axis=0), indicators(samples["group"])) for k in (0, 1)]
        lists = [quiet_fit(logs, group=list(samples["group"]), scale="log2").genes(sort=False)["call"]]
        lists += [table.q_value <= 0.05 for table in run_peer("limma", jobs)]
        own, *theirs = ((np.sum(truth[call] == 1), np.sum(truth[call] == 0)) for call in lists)
        shown = name.split("/")[-1] + (f", {' v '.join(levels)}" if levels else "")
        rows.append([shown, *("{} / {}".format(*one) for one in (own, max(theirs, key=lambda one: one[0] - one[1])))])
    return markdown(["data", "gaga-glm", "limma"], rows)


PARTS = {
    "limma": partial(at_equal_error, INTENSITIES, "limma"),
    "edger": partial(at_equal_error, COUNTS, "edgeR"),
    "spike-ins": spiked,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3, help="splits of each kind and size")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--write", action="store_true", help="put the tables in docs/comparisons.md")
    options = parser.parse_args()
    for name in options.parts:
        publish("comparisons.md", name, PARTS[name](options), write=options.write)


if __name__ == "__main__":
    main()
