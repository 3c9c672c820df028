"""Any input to a `Dataset`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.labels import as_text, label_table, with_labels


def read(source: Any, *, samples: Any = None, **options: Any) -> Dataset:
    """Read an expression matrix and, if given, its sample sheet."""
    if isinstance(source, str | Path):
        source = pd.read_csv(source, sep="," if ".csv" in str(source) else "\t", index_col=0)
    if not isinstance(source, Dataset):
        frame = pd.DataFrame(source)
        features = pd.DataFrame({"feature": [as_text(name) for name in frame.index]})
        source = Dataset(np.ascontiguousarray(frame, float), features, label_table({}, map(as_text, frame.columns)))
    if isinstance(samples, str | Path):
        samples = pd.read_csv(samples, sep="," if ".csv" in str(samples) else "\t", dtype=str)
    return source if samples is None else with_labels(source, samples)
