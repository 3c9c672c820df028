"""The cache of compiled code, and the private parts of Numba on which it stands."""

import ast
import importlib
import sys
from operator import attrgetter
from pathlib import Path

import numba
import numpy as np
import pytest

import gaga_bayes
from gaga_bayes.numerics.jit import source_digest
from gaga_bayes.numerics.numba_internals import by_reference

KERNELS = """
from gaga_bayes.numerics.jit import inline, kernel
from trial.middle import (
    FACTOR,
)

@inline
def first(values):
    return values[0]

@kernel
def scale(values):
    values[0] = FACTOR * first(values)
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a small package afresh, as a new process would, and returns its kernel."""
    folder = tmp_path / "trial"
    folder.mkdir()
    files = {"__init__": "", "constants": "FACTOR = 2.0", "middle": "from trial.constants import FACTOR"}
    for name, text in (files | {"kernels": KERNELS}).items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def forget():
        source_digest.cache_clear()
        for name in [name for name in sys.modules if name.partition(".")[0] == "trial"]:
            del sys.modules[name]

    def afresh():
        forget()
        return importlib.import_module("trial.kernels").scale

    yield afresh
    forget()


def result(scale):
    """What it makes of one, and whether it came from the disk."""
    scale(values := np.ones(1))
    return values[0], bool(scale.stats.cache_hits)


@pytest.mark.parametrize(
    "part", ["_cache._load_overload", "_cache._impl.filename_base", "_cache._cache_file._load_index"]
)
def test_numba_still_has_the_private_parts_in_use(part):
    try:
        attrgetter(part)(numba.njit(cache=True)(result))
    except AttributeError:
        pytest.fail(f"Numba {numba.__version__} has no {part}: mend numerics/numba_internals.py")


def test_compiled_code_calls_a_kernel_by_reference(load):
    call, _ = by_reference(load(), np.empty(0))
    numba.njit(lambda values: call((values,)))(values := np.ones(1))
    assert values[0] == 2, f"Numba {numba.__version__} calls functions otherwise: mend numerics/numba_internals.py"


def test_no_other_module_touches_those_parts():
    private = {"_nrt", "_cache", "_cache_file", "_load_overload", "rtsys", "call_conv"}
    for path in Path(gaga_bayes.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        words = {getattr(node, field, None) for node in nodes for field in ("attr", "id", "arg")}
        words |= {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert bool(words & private) == (path.name == "numba_internals.py"), path


def test_code_is_kept_until_an_imported_constant_changes(load, tmp_path):
    assert [result(load()), result(load())] == [(2, False), (2, True)]
    (tmp_path / "trial" / "constants.py").write_text("FACTOR = 3.0")
    assert [result(load()), result(load())] == [(3, False), (3, True)]


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "a hole": lambda content: content[: (at := len(content) // 4)] + bytes(at) + content[2 * at :],
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(load, tmp_path, suffix, damage):
    result(load())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [result(load()), result(load())] == [(2, False), (2, True)]
