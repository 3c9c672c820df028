"""Telling the trace of a user's variant from one of the stock model, whose variables may have the same names."""

from typing import Any

import numpy as np

from gaga_bayes.data import Prepared
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family
from gaga_bayes.inference.trace import SAMPLE_DIMS, many_earlier_draws

_BATCHES = 10


def signs_of_another_model(trace: Any, data: Prepared, family: Family, null: np.ndarray) -> list[str]:
    """Refuse a trace whose own patterns contradict the stock model's, and warn of whatever else it holds."""
    own = {p.name for p in family.parameters} | set(many_earlier_draws(family))
    others = {str(name): draws for name, draws in trace["posterior"].data_vars.items() if name not in own}
    labels = {p.dim for p in family.parameters} - {"pattern"}  # Such as each gene's component.
    indicators = [name for name, d in others.items() if d.ndim == 3 and (d.dtype.kind in "biu" or name == "pattern")]
    if indicators := [name for name in indicators if name not in labels]:
        name = "pattern" if "pattern" in indicators else indicators[0]
        is_null = np.concatenate(others[name].transpose(*SAMPLE_DIMS, ...).to_numpy() == 0)
        is_null = is_null[:, data.usable] if is_null.shape[1] == len(data.usable) else is_null
        if is_null.shape[1] != len(null) or _contradicts(is_null, null):
            raise InputError(
                f"The trace's own draws of {name} are not what the model {family.traits.name} gives for these data, "
                f"so it is of another model or has not converged. Call its genes with call_genes(trace, var={name!r})."
            )
    unused = [*others, *(str(name) for name in trace.get("observed_data", ()) if name != "expression")]
    if not unused:
        return []
    return [
        f"The trace also holds {', '.join(unused)}, which the table does not use: it is that of the stock model "
        f"{family.traits.name}. If your model differs in more than its hyper-priors, use call_genes."
    ]


def _contradicts(is_null: np.ndarray, null_probability: np.ndarray) -> bool:
    """Whether any gene is null in too many or too few of these (draws, genes) for its probability."""
    batches = np.array([batch.mean(axis=0) for batch in np.array_split(is_null, min(_BATCHES, len(is_null)))])
    variance = np.maximum(batches.var(axis=0) / len(batches), null_probability * (1 - null_probability) / len(is_null))
    return bool(np.any(np.abs(is_null.mean(axis=0) - null_probability) > 0.05 + 6 * np.sqrt(variance)))
