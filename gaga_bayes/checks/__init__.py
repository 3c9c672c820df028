"""Every judgement of the samples, the values and the sampler, each made once.

Those of the data need no fit and know no test, so they hold for every model and for every test of a fit.
"""

from dataclasses import replace

from gaga_bayes.checks.replication import judge_replication
from gaga_bayes.checks.samples import centred, log2_rows
from gaga_bayes.checks.scale import judge_scale
from gaga_bayes.checks.swaps import swapped_labels
from gaga_bayes.checks.values import judge_ratios, judge_values
from gaga_bayes.data import Dataset, Prepared
from gaga_bayes.design.study import Study, make_study


def check_data(
    dataset: Dataset,
    data: Prepared,
    formula: str | None,
    *,
    regression: bool,
    offsets: bool = True,
    independent: bool = False,
) -> tuple[Prepared, Study]:
    """The data with their findings among their warnings, and the design with any term that the samples call for.

    `regression` says that the model is gaga-glm: it takes a formula and, with `offsets`, scales each sample.
    """
    rows = log2_rows(data)
    logs, found = centred(rows), judge_values(dataset, data, rows)
    if not regression:
        found += judge_ratios(data, rows, found)
    found += judge_scale(data, rows, adjusted=regression, estimated=offsets and not data.fixed_offsets)
    data, study, said = judge_replication(data, logs, make_study(formula, data), amend=regression and not independent)
    return replace(data, warnings=(*data.warnings, *found, *said, *swapped_labels(data, logs, study))), study
