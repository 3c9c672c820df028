import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gaga_bayes import InputError
from gaga_bayes.design.patterns import make_design


@pytest.mark.parametrize(("n", "bell"), [(2, 2), (3, 5), (4, 15), (6, 203), (7, 877)])
def test_all_patterns_are_the_set_partitions(n, bell):
    codes = make_design("ABCDEFG"[:n], "all").codes
    assert len(set(codes)) == len(codes) == bell
    assert codes[0] == "0" * n


def test_defaults():
    assert len(make_design("ABCD").patterns) == 15
    assert not make_design("ABCD").warnings
    five = make_design("ABCDE")
    assert five.codes == ["00000", "01111", "01000", "00100", "00010", "00001", "01234"]
    assert five.is_open
    assert not any([five.warnings, five.is_complete, make_design("ABCDE", "all").is_open])
    assert make_design("ABCDE", "all").is_complete


@pytest.mark.parametrize(
    "patterns",
    ["0000,0011", "1100,1111", "0011, 0000, 1100", "A=C!=D=B", "B = D ≠ C = A", ["0011"], [[0, 0, 0, 0], [5, 5, 2, 2]]],
)
def test_spellings_of_one_list(patterns):
    design = make_design("ACDB", patterns)
    assert design.codes == ["0000", "0011"]
    assert design.labels == ["A=C=D=B", "A=C!=D=B"]


@given(st.permutations(["dose=5", "dose=50", "WT", "a, b", "BCR/ABL"]), st.integers(1, 51))
def test_a_label_reads_back_whatever_the_names(levels, k):
    everything = make_design(levels, "all")
    np.testing.assert_array_equal(make_design(levels, everything.labels[k]).patterns[1], everything.patterns[k])


@pytest.mark.parametrize(
    ("patterns", "cause"),
    [
        ("000,01", "has 2 codes, but there are 3 groups"),
        ("A=B!=X", "names 'X'"),
        ("A!=B", "leaves out C"),
        ("A!=B=A", "twice"),
        ("000", "at least one pattern in which some groups differ"),
        ("0-1", "Cannot read"),
        ([0, 1, 1], "as text"),
    ],
)
def test_bad_patterns_name_the_cause(patterns, cause):
    with pytest.raises(InputError, match=cause):
        make_design("ABC", patterns)


def test_too_many_patterns_are_refused_without_listing_them():
    with pytest.raises(InputError, match=r"limit of 5,000 patterns.*--patterns"):
        make_design([f"g{k}" for k in range(40)], "all")
