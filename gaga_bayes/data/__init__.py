"""The checked `Dataset`, and the `Prepared` values that a model is fitted to. No file format is known here."""

from gaga_bayes.data.counts import COUNTS
from gaga_bayes.data.dataset import Dataset
from gaga_bayes.data.features import write_var
from gaga_bayes.data.matrix import LazyMatrix, Matrix, row_chunks
from gaga_bayes.data.prepared import Prepared, prepare

__all__ = ["COUNTS", "Dataset", "LazyMatrix", "Matrix", "Prepared", "prepare", "row_chunks", "write_var"]
