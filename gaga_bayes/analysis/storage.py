"""A fit as one netCDF file, which docs/output.md describes.

Whatever changes in `save`, or in what a family saves, must still open every earlier file: raise FORMAT and add
a step in `legacy.upgraded`. tests/formats holds files of each format.
"""

import json
from dataclasses import asdict, replace
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
import pandas as pd

from gaga_bayes.analysis.netcdf import check_heaps, write_groups
from gaga_bayes.analysis.record import Record
from gaga_bayes.analysis.settings import Settings, Sharing
from gaga_bayes.data import LazyMatrix, Matrix, Prepared
from gaga_bayes.data.limits import LAZY_CELLS
from gaga_bayes.data.observed import Observed, observe
from gaga_bayes.design.patterns import Design
from gaga_bayes.errors import InputError
from gaga_bayes.families import saved_family, saved_name
from gaga_bayes.findings import Finding
from gaga_bayes.inference.trace import Group, group_of, trace_groups
from gaga_bayes.legacy import upgraded, upgraded_values
from gaga_bayes.output import PathLike
from gaga_bayes.posterior.answers import GenePosterior
from gaga_bayes.posterior.draws import vectors_of

if TYPE_CHECKING:
    import xarray as xr

    from gaga_bayes.analysis.strata import Strata

FORMAT = 3
_FORMAT_KEY = "gaga_bayes_format"
_OURS = _DATA, _MODEL, _RESULTS = "gaga_data", "gaga_model", "gaga_results"
_OTHERS = _TESTS, _STRATA, _ACROSS = "gaga_tests", "gaga_strata", "gaga_across"
_PREPARED = ("group", "levels", "scale", "fit_scale", "floor", "normalize", "warnings")
_RECORD = ("estimates", "log_likelihood", "versions")


def save(result: "Record | Strata", path: Path) -> None:
    if isinstance(result, Record):
        records, groups = {"": result}, {}
    else:
        about = {
            "how": vars(result.how),
            "names": list(result.records),
            "notes": result.notes,
            "findings": [one.as_dict() for one in result.warnings],
            "checks": result.checks,
        }
        records = {"": result.joint} if result.joint else {}  # The shared prior is where a fit's model always is.
        records |= {f"{_STRATA}/{k}/": record for k, record in enumerate(result.records.values())}
        groups = {_ACROSS: _labelled(description=_to_json(about), **result.across._asdict())}
    answers, given = dict(records), dict[str, Any]()
    for place, record in records.items():
        others = [record.asked[test,] for test in record.tests[1:] if (test,) in record.asked]
        answers |= {f"{place}{_TESTS}/{k}/": other for k, other in enumerate(others, 1)}
        groups[place + _DATA] = _data_group(record)
    for place, one in answers.items():
        own = _answer_groups(one)
        if one.given_trace is None:
            own = trace_groups(one.family, one.vectors, sample_stats=one.statistics, log_prior=one.log_priors) | own
        else:
            given |= {f"/{place}{node.path[1:]}": node for node in one.given_trace.subtree}
        groups |= {place + name: group for name, group in own.items()}
    image = BytesIO()  # HDF5 does not recover from a write that fails, as on a full disk.
    if given:
        import xarray as xr

        storable = {place: _storable(node.to_dataset(inherit=False)) for place, node in given.items()}
        xr.DataTree.from_dict(storable).to_netcdf(image, engine="h5netcdf")
    attributes = {_FORMAT_KEY: FORMAT, "gaga_bayes_version": record.versions["gaga_bayes"]}
    write_groups(image, groups, attributes, append=bool(given))
    path.write_bytes(image.getvalue())


def _data_group(record: Record) -> Group:
    data = record.data
    return _labelled(
        features=_to_json(_table_to_lists(data.features)),
        samples=_to_json(_table_to_lists(data.samples.reset_index(names="\0"))),
        notes=_to_json(data.notes.tolist()),
        codes=data.codes,
        usable=data.usable,
        lengths=data.lengths,
        offsets=data.offsets,
        values=data.given if _worth_saving(data.given) else None,
        **({} if record.observed is None else record.observed._asdict()),
    )


def _answer_groups(record: Record) -> dict[str, Group]:
    family, genes, model = record.family, record.genes, record.family.saved()
    description = {
        **{name: getattr(record, name) for name in _RECORD},
        "warnings": record.warnings,
        "checks": record.checks | {"findings": [one.as_dict() for one in record.warnings]},
        "data": {name: getattr(record.data, name) for name in _PREPARED},
        "settings": record.settings.as_dict(),
        "family": saved_name(family),
        "options": asdict(family.options),
        "design_warnings": family.design.warnings,
        "arrays": list(model),
        "columns": list(genes.columns),
    }
    return {
        _MODEL: _labelled(patterns=family.design.patterns, **{f"model_{key}": value for key, value in model.items()}),
        _RESULTS: _labelled(
            description=_to_json(description),
            probabilities=genes.probabilities,
            fold_changes=genes.fold_changes,
            false_sign=genes.false_sign,
            folds=genes.folds,
            **{f"column_{k}": column for k, column in enumerate(genes.columns.values())},
        ),
    }


def _worth_saving(values: Matrix) -> bool:
    """A store on disk may be small, and a fit that was saved without its values has none to give."""
    if not isinstance(values, LazyMatrix):
        return True
    return values.fetch is not _not_saved and values.shape[0] * values.shape[1] <= LAZY_CELLS


def _labelled(**arrays: Any) -> Group:
    """Those that are not None, each with dimensions of its own."""
    kept = {name: np.asarray(value) for name, value in arrays.items() if value is not None}
    return {name: (tuple(f"{name}_{axis}" for axis in range(value.ndim)), value) for name, value in kept.items()}


def _storable(group: "xr.Dataset") -> "xr.Dataset":
    """netCDF attributes cannot be dicts, booleans or None, which other samplers leave in a trace."""
    group = group.drop_vars("warning", errors="ignore").copy()
    holders: list[Any] = [group, *group.variables.values()]
    for holder in holders:
        odd = {key: value for key, value in holder.attrs.items() if isinstance(value, bool | dict | None)}
        holder.attrs = holder.attrs | {key: json.dumps(value, default=str) for key, value in odd.items()}
    for variable in group.data_vars.values():
        variable.encoding = {"fletcher32": variable.dtype.kind in "biuf" and variable.ndim > 0 and variable.size > 0}
    return group


def _to_json(value: Any) -> np.ndarray:
    """Text is kept as JSON in bytes, which holds any character and is far quicker than netCDF's strings."""
    return np.frombuffer(json.dumps(value, default=str).encode(), dtype=np.uint8)


def _from_json(values: np.ndarray) -> Any:
    return json.loads(values.tobytes())


def _table_to_lists(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A column of categories has those, in their order, for its `dtype`."""
    columns = []
    for name, column in table.items():
        dtype: Any = str(column.dtype) if column.dtype.kind in "biuf" else "text"
        dtype = column.cat.categories.tolist() if column.dtype == "category" else dtype
        columns.append({"name": name, "dtype": dtype, "values": column.to_numpy(object, na_value=None).tolist()})
    return columns


def _table_from_lists(columns: list[dict[str, Any]]) -> pd.DataFrame:
    series = []
    for column in columns:
        dtype = pd.CategoricalDtype(column["dtype"]) if isinstance(column["dtype"], list) else column["dtype"]
        series.append(pd.Series(column["values"], name=column["name"], dtype=None if dtype == "text" else dtype))
    return pd.concat(series, axis=1)


def load_saved(source: PathLike) -> "Record | Strata":
    import xarray as xr

    path = Path(source) / "fit.nc" if Path(source).is_dir() else Path(source)
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        check_heaps(path)
        with h5py.File(path, "r") as file:
            version = int(np.ravel(file.attrs.get(_FORMAT_KEY, 0))[0])
        if not version:
            raise InputError(f"{path} is not a fit saved by gaga_bayes. For a bare trace, use Fit.from_trace.")
        if version > FORMAT:
            reads = f"this one reads up to {FORMAT}"
            raise InputError(f"{path} was saved by a newer gaga_bayes, in format {version}; {reads}. Upgrade it.")
        with xr.open_datatree(path, engine="h5netcdf", chunks=None) as opened:
            return (_strata if _STRATA in opened else _record)(opened.load(), version)
    except InputError:
        raise
    except Exception as error:  # HDF5, xarray and json each fail in their own way on a damaged file.
        raise InputError(f"{path} is damaged, or is not a saved fit ({type(error).__name__}). Fit again.") from error


def _strata(tree: "xr.DataTree", version: int) -> "Strata":
    from gaga_bayes.analysis.strata import Across, Strata

    arrays = group_of(tree, _ACROSS)
    about = _from_json(arrays.pop("description"))
    records = {name: _record(tree[_STRATA].children[str(k)], version) for k, name in enumerate(about["names"])}
    joint = _record(tree, version) if _DATA in tree else None
    warnings = list(map(Finding.from_dict, about["findings"]))
    return Strata(Sharing(**about["how"]), records, joint, Across(**arrays), about["notes"], warnings, about["checks"])


def _record(tree: "xr.DataTree", version: int) -> Record:
    saved, about = group_of(tree, _DATA), _from_json(tree[_RESULTS]["description"].to_numpy())["data"]
    shape = len(saved["usable"]), len(saved["codes"])
    given: Matrix = LazyMatrix(shape, _not_saved, shape[0])
    if "values" in saved:
        given = upgraded_values(version, saved["values"], about["scale"], about["fit_scale"])
    data = Prepared(
        given=given,
        features=_table_from_lists(_from_json(saved["features"])),
        samples=_table_from_lists(_from_json(saved["samples"])).set_index("\0").rename_axis("sample"),
        codes=saved["codes"],
        usable=saved["usable"],
        lengths=saved.get("lengths"),
        offsets=saved.get("offsets"),
        notes=np.array(_from_json(saved["notes"]), dtype=object),
        **_with_tuples(about),
    )
    if "means" in saved:
        observed: Observed | None = Observed(saved["counts"], saved["means"])
    else:
        observed = observe(data) if "values" in saved else None
    record = _answer(tree, version, data, observed)
    for node in tree[_TESTS].children.values() if _TESTS in tree else ():
        other = _answer(node, version, data, observed)
        record.asked[other.tests] = other
    return record


def _answer(tree: "xr.DataTree", version: int, data: Prepared, observed: Observed | None) -> Record:
    model, results = group_of(tree, _MODEL), group_of(tree, _RESULTS)
    description, model = upgraded(version, _from_json(results["description"]), model)
    kind = saved_family(description["family"])
    family = kind.restore(
        {name: model[f"model_{name}"] for name in description["arrays"]},
        Design(data.levels, model["patterns"], tuple(description["design_warnings"])),
        kind.traits.options(**_with_tuples(description["options"])),
    )
    trace = tree.drop_nodes([*_OURS, *_OTHERS], errors="ignore")
    trace.name = None
    columns = {name: results[f"column_{k}"] for k, name in enumerate(description["columns"])}
    findings = {one["message"]: Finding.from_dict(one) for one in description["checks"].pop("findings")}
    return Record(
        data=replace(data, warnings=tuple(findings.get(text, text) for text in description["data"]["warnings"])),
        family=family,
        vectors=vectors_of(trace, family),
        statistics=group_of(trace, "sample_stats"),
        genes=GenePosterior(
            results["probabilities"], results["fold_changes"], columns, results.get("false_sign"), results.get("folds")
        ),
        settings=Settings(**description["settings"]),
        given_trace=trace,
        observed=observed,
        warnings=tuple(findings.values()),
        checks=description["checks"],
        **{name: description[name] for name in _RECORD},
    )


def _with_tuples(named: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in named.items()}


def _not_saved(start: int, stop: int) -> np.ndarray:
    raise InputError(
        f"This needs the values themselves, and a fit does not save over {LAZY_CELLS:,} of them from a store on disk. "
        "Fit the input again. A comparison that you name there with --test is saved with the fit."
    )
