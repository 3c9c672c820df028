"""Files and frames to a checked `Dataset`, and a `Dataset` to the `Prepared` values that a model is fitted to."""

from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.export import write_var
from gaga_bayes.data.matrix import LazyMatrix, Matrix, row_chunks
from gaga_bayes.data.prepared import Prepared, prepare
from gaga_bayes.data.reading import read

__all__ = ["Dataset", "LazyMatrix", "Matrix", "Prepared", "prepare", "read", "row_chunks", "write_var"]
