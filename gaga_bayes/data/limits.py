"""The largest inputs that are read. They turn a wrong or damaged file into a quick refusal."""

from gaga_bayes.errors import InputError

MAX_FEATURES = 5_000_000
MAX_SAMPLES = 100_000
MAX_CELLS = 25 * 10**9
MAX_LINE = 64 * 2**20
MAX_BYTES = 256 * 2**30
# Tables of measurements shrink 2 to 50 times. Beyond EXPANSION_GRACE bytes, a far higher ratio is not data.
MAX_EXPANSION = 200
EXPANSION_GRACE = 64 * 2**20
MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_WORKBOOK_CELLS = 50_000_000

# A matrix with more cells than this stays on disk.
LAZY_CELLS = 50_000_000


def check_shape(n_features: int, n_samples: int) -> None:
    """Refuse a matrix beyond the limits."""
    if n_features > MAX_FEATURES:
        raise InputError(f"The data have more than the limit of {MAX_FEATURES:,} features. Filter or split them.")
    if n_samples > MAX_SAMPLES:
        raise InputError(
            f"The data have more than the limit of {MAX_SAMPLES:,} samples. If the table lies the other way, "
            "say so with --samples-in-rows or --samples-in-columns. Single cells can be summed with --sum-by."
        )
    if n_features * n_samples > MAX_CELLS:
        raise InputError(f"The data have more than the limit of {MAX_CELLS:,} values. Filter or split them.")


def check_expansion(expanded: int, stored: int) -> None:
    """Refuse a file that decompresses to too much."""
    if expanded > MAX_BYTES:
        raise InputError(f"The file holds more than the limit of {MAX_BYTES / 2**30:g} GiB. Split it.")
    if expanded > max(EXPANSION_GRACE, MAX_EXPANSION * stored):
        raise InputError(
            f"The file expands beyond the limit of {MAX_EXPANSION} times its compressed size, which measurements "
            "do not. If it is sound, decompress it first."
        )
