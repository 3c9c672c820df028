"""gaga-glm with a random effect and on counts."""

import sys
from pathlib import Path

import gaga_bayes as gb
from benchmarks.pages import markdown
from benchmarks.peers import Job, indicators, run_peer
from benchmarks.places import files_of
from benchmarks.speed.measure import best, fit_command, process, timing

_START = "import numpy as np, pandas as pd, gaga_bayes as gb; rng = np.random.default_rng(1); "
_PROGRAMS = {
    "20,000 genes by 60 samples, with `(1 \\| subject)`": (
        "x = rng.normal(8, 0.3, (20000, 60)) + rng.normal(0, 0.3, (20000, 20)).repeat(3, 1); "
        "s = pd.DataFrame({'group': np.repeat(['a', 'b'], 30), 'subject': np.arange(60) // 3}).rename(index=str); "
        "gb.fit(pd.DataFrame(x, columns=s.index), samples=s, scale='log2', formula='~ group + (1 | subject)', "
        "method='em')"
    ),
    "counts, 60,000 genes by 1,000 samples": (
        "x = rng.negative_binomial(5, 5 / (5 + rng.lognormal(3, 2, (60000, 1))), (60000, 1000)).astype(float); "
        "gb.fit(x, group=['a', 'b'] * 500, scale='counts', method='em')"
    ),
}


def designs(scratch: Path) -> str:
    runs = {name: process(sys.executable, "-c", _START + program) for name, program in _PROGRAMS.items()}
    rows = [[name, *timing(run.seconds), f"{run.mib:.0f}"] for name, run in runs.items()]
    return markdown(["fit", "seconds", "yardsticks", "MiB"], rows)


def counts(scratch: Path) -> str:
    files = files_of("counts/tcga_brca_er")
    data = gb.read(files[0], samples=files[1])
    job = Job(data.values, indicators(data.samples["group"]))
    seconds = {name: run_peer(name, [job])[0].attrs["seconds"] for name in ("deseq2", "edger", "voom")}
    seconds["gaga-glm by EM"] = best(lambda: gb.fit(data, method="em", progress=False).genes(), 3)
    seconds["gaga-glm by NUTS, whole process"] = process(*fit_command(scratch, files=files), repeats=2).seconds
    rows = [[name, *timing(time), f"{seconds['deseq2'] / time:.1f}"] for name, time in seconds.items()]
    return markdown(["method", "seconds", "yardsticks", "times as fast as DESeq2"], rows)
