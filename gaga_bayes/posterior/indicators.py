"""The draws of a per-gene indicator in anyone's trace: the calls that they give, and whether they suit our model."""

from typing import Any

import numpy as np
import pandas as pd

from gaga_bayes.data import Prepared
from gaga_bayes.errors import InputError
from gaga_bayes.families.base import Family
from gaga_bayes.findings import announce, as_warnings
from gaga_bayes.inference.trace import SAMPLE_DIMS, many_earlier_draws
from gaga_bayes.posterior.decisions import check_bound, for_all, q_values
from gaga_bayes.posterior.draws import posterior_of

_BATCHES = 10
_FEW_DRAWS = 100


def call_genes(source: Any, *, var: str = "pattern", null: Any = 0, fdr: float = 0.05) -> pd.DataFrame:
    """Call the longest list of genes whose expected share of false calls is within `fdr`, under any model.

    Parameters
    ----------
    source
        A trace, its posterior group or one variable of it, with draws of each gene's indicator or pattern. Or each
        gene's posterior probability of the *null*, as an array, a Series or a DataArray; NaN is never called.
    var
        The trace's variable, with the dimensions chain, draw and one for the genes.
    null
        Its value, or a list of its values, for a gene that does not differ.
    fdr
        The bound on the expected share of false calls.

    Returns
    -------
    DataFrame
        `feature`, `prob_de`, `q_value` and `call`, with the genes in the order given.
    """
    check_bound(fdr)
    if hasattr(source, "data_vars"):
        posterior = posterior_of(source)
        if var not in posterior.data_vars or not set(SAMPLE_DIMS) <= set(posterior[var].dims):
            held = ", ".join(map(str, posterior.data_vars)) or "no posterior"
            raise InputError(
                f"The trace has no draws of {var!r}; it has {held}. Name each gene's indicator with var=. For a trace "
                "of build_model's model, use Fit.from_trace."
            )
        source = posterior[var]
    if set(SAMPLE_DIMS) & set(getattr(source, "dims", ())):
        source = _null_share(source, null)
    probability = _probabilities(source)
    known = probability.notna().to_numpy()
    q_value = for_all(q_values(probability.to_numpy()[known]), known)
    columns = {"prob_de": 1 - probability.to_numpy(), "q_value": q_value, "call": q_value <= fdr}
    return pd.DataFrame({"feature": probability.index.to_flat_index(), **columns})


def _null_share(draws: Any, null: Any) -> Any:
    """For each gene, the share of the draws in this DataArray that are null."""
    name = draws.name or "The variable"
    if draws.ndim != 3 or not set(SAMPLE_DIMS) <= set(draws.dims) or not draws.size:
        raise InputError(f"{name} must have the dimensions chain, draw and one for the genes, not {dict(draws.sizes)}.")
    if draws.dtype.kind == "f" and not (draws == draws.round()).all():
        raise InputError(
            f"{name} is not an indicator: its draws are not all whole numbers. If it is the probability of a change, "
            f"give 1 - trace.posterior[{draws.name!r}].mean(('chain', 'draw')); if of the null, give that mean itself."
        )
    if (np.asarray(null).dtype.kind in "biuf") != (draws.dtype.kind in "biuf"):
        raise InputError(f"null={null!r} is not a value that {name} can take, such as {draws.to_numpy().item(0)!r}.")
    is_null, found, n_draws = draws.isin(null), [], draws.sizes["chain"] * draws.sizes["draw"]
    if not is_null.any():
        found.append(f"No draw of any gene is {null!r}, so every gene is called. Check the value of null=.")
    if n_draws < _FEW_DRAWS:
        found.append(f"The probabilities rest on only {n_draws} draws, so the FDR may be too high. Take more draws.")
    elif stuck := int((np.ptp(is_null.mean("draw").transpose("chain", ...).to_numpy(), axis=0) > 0.5).sum()):
        found.append(
            f"The chains disagree by over 0.5 on the probability of {stuck:,} of the genes, so the sampler seldom "
            "changes their indicator and the FDR cannot be trusted. Take more draws, or sum the indicator out."
        )
    announce(as_warnings(found, "trace"))
    return is_null.mean(SAMPLE_DIMS)


def _probabilities(source: Any) -> pd.Series:
    try:
        values = np.asarray(source)
        numeric = values.ndim == 1 and values.size and values.dtype.kind in "iuf"
    except ValueError:
        numeric = False
    if not numeric:
        shape = f" of shape {source.shape}" if hasattr(source, "shape") else ""
        raise InputError(
            "call_genes takes a trace, or one null probability for each gene, "
            f"not this {type(source).__name__}{shape}. A Fit has its own table: use fit.genes()."
        )
    if (outside := (values < -1e-9) | (values > 1 + 1e-9)).any():
        raise InputError(f"Null probabilities lie between 0 and 1, but one is {values[outside][0]:g}.")
    labelled = source.to_series() if hasattr(source, "dims") else pd.Series(source)
    return pd.Series(np.clip(values.astype(float), 0, 1), labelled.index)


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
