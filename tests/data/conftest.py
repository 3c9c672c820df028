"""A small experiment, and ways to save it."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def frame():
    """Linear intensities of 200 genes in two groups of three."""
    rng = np.random.default_rng(1)
    values = np.exp(rng.normal(6, 1.2, (200, 1))) * rng.gamma(40, 1 / 40, (200, 6))
    names = ["A_1", "A_2", "A_3", "B_1", "B_2", "B_3"]
    return pd.DataFrame(values.round(2), index=pd.Index([f"g{i}" for i in range(200)], name="gene"), columns=names)


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file whose name says nothing of its format."""

    def save(content, name="input"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save
