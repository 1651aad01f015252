"""The names by which pickles find our classes.

Pickle would name the module that defines a class, and that may move. So new files look the class
up by its public name. Files of release 0.1.0 do name modules, which must go on answering.
"""

import copyreg
import functools
import importlib
import importlib.util
import inspect
import pkgutil
import sys
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

from .display import PlainFrame
from .saved import class_of


def register_names() -> None:
    """Tell pickle the public names and the old ones. Call this once the package is imported."""
    package, public = sys.modules["skzi"], {}
    exported = (getattr(package, name) for name in package.__all__)
    for module in package, *filter(inspect.ismodule, exported):
        for name in module.__all__:
            public[name] = item = getattr(module, name)
            # The warnings are defined in a public module.
            if inspect.isclass(item) and not issubclass(item, Warning):
                copyreg.pickle(item, functools.partial(_reduce, f"{module.__name__}:{name}"))
    for old in _OLD_NAMES:
        answer = functools.partial(_old_name, old, public)
        vars(_module_or_stand_in(f"skzi.{old}")).setdefault("__getattr__", answer)


# New files


def _reduce(public_name: str, item: Any) -> Any:
    _, _, *state = item.__reduce_ex__(2)
    return _Blank(public_name), (), *state


@dataclass
class _Blank:
    """Makes an instance without state. A file holds the same steps, in the standard library."""

    public_name: str

    def __call__(self) -> Any:
        return object.__new__(pkgutil.resolve_name(self.public_name))

    def __reduce__(self) -> Any:
        return functools.partial, (vars(copyreg)["__newobj__"], _Class(self.public_name))


@dataclass
class _Class:
    """Loads as the class of this name."""

    public_name: str

    def __reduce__(self) -> Any:
        return pkgutil.resolve_name, (self.public_name,)


# Files of release 0.1.0. These tables describe it, and never change. Its scorers also name
# `_Scorer`, `_log_likelihoods` and `_negated_ranked_scores`, which skzi.metrics must keep.

_OLD_NAMES = {
    "_core.design": "Design Term",
    "_core.display": "PlainFrame",
    "_core.exceptions": "SkziWarning",
    "_core.table": "Schema",
    "_path": "indicator_path",
    "_splitters": "ZeroStratifiedGroupKFold ZeroStratifiedKFold ZeroStratifiedShuffleSplit",
    "association.estimator": "LocalAssociation",
    "association.simulate": "make_trial",
    "association.tables": "Contingency",
    "association.variables": "Variable",
    "counts.constant": "ZIPResult fit_zip",
    "counts.estimators": "HurdleRegressor NegativeBinomialRegressor ZINegativeBinomialEM "
    "ZIPoissonEM",
    "counts.inference": "Estimates",
    "counts.inflation": "ZeroInflationResult zero_inflation_test",
    "counts.simulate": "make_zero_inflated_counts",
    "counts.vuong": "VuongResult vuong_test",
    "indicator.calibration": "Calibration",
    "indicator.metric": "spearman_indicator",
    "indicator.regressor": "SpearmanIndicatorRegressor",
    "ordinal.diagnostics": "ess_bulk r_hat",
    "ordinal.gibbs": "OrdinalProbitGibbs",
    "ordinal.probit": "OrdinalProbit",
    "ordinal.simulate": "make_ordinal_negbin make_ordinal_poisson",
    "selection.permutation_test": "block_permutation_test",
    "selection.result": "BlockPermutationResult",
    "selection.selector": "BlockPermutationSelector",
    "selection.simulate": "make_gradient make_proportions",
}
# The private classes, by the tag of their successor.
_OLD_TAGS = {
    "Calibration": "calibration",
    "Contingency": "contingency",
    "Design": "design",
    "Schema": "schema",
    "Term": "term",
    "Variable": "variable",
}


def _old_name(module: str, public: dict[str, Any], name: str) -> Any:
    """What a name that the module has lost means today."""
    if name not in _OLD_NAMES[module].split():
        raise AttributeError(f"module 'skzi.{module}' has no attribute {name!r}")
    if name in _OLD_TAGS:
        return class_of(_OLD_TAGS[name])
    # The old estimates are a bag of attributes, which an estimator's `_migrate` reads.
    return {"PlainFrame": PlainFrame, "Estimates": SimpleNamespace, **public}[name]


def _module_or_stand_in(name: str) -> ModuleType:
    if name not in sys.modules:
        _module_or_stand_in(name.rpartition(".")[0])
        if importlib.util.find_spec(name) is None:
            spec = ModuleSpec(name, loader=None, is_package=True)
            sys.modules[name] = importlib.util.module_from_spec(spec)
    return importlib.import_module(name)
