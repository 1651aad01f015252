"""Where the private names in pickles of release 0.1.0 lead today.

Pickle imports a module and asks it for a name. So each old module, or an empty stand-in if it is
gone, answers for the names that it has lost. The tables describe 0.1.0 and never change.
"""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from . import display
from .saved import class_of

# By the public module that exports them, the old modules and their names.
_PUBLIC = {
    "skzi": {
        "_core.exceptions": "SkziWarning",
        "association.estimator": "LocalAssociation",
        "counts.estimators": "HurdleRegressor NegativeBinomialRegressor "
        "ZINegativeBinomialEM ZIPoissonEM",
        "indicator.regressor": "SpearmanIndicatorRegressor",
        "ordinal.gibbs": "OrdinalProbitGibbs",
        "ordinal.probit": "OrdinalProbit",
        "selection.selector": "BlockPermutationSelector",
    },
    "skzi.datasets": {
        "association.simulate": "make_trial",
        "counts.simulate": "make_zero_inflated_counts",
        "ordinal.simulate": "make_ordinal_negbin make_ordinal_poisson",
        "selection.simulate": "make_gradient make_proportions",
    },
    "skzi.metrics": {"indicator.metric": "spearman_indicator"},
    "skzi.model_selection": {
        "_path": "indicator_path",
        "_splitters": "ZeroStratifiedGroupKFold ZeroStratifiedKFold ZeroStratifiedShuffleSplit",
    },
    "skzi.stats": {
        "counts.constant": "ZIPResult fit_zip",
        "counts.inflation": "ZeroInflationResult zero_inflation_test",
        "counts.vuong": "VuongResult vuong_test",
        "ordinal.diagnostics": "ess_bulk r_hat",
        "selection.permutation_test": "block_permutation_test",
        "selection.result": "BlockPermutationResult",
    },
}
# Private classes, by the tag of their successor. Without one, they load as bags of attributes.
_TAGS = {
    "_core.design.Design": "design",
    "_core.design.Term": "term",
    "_core.table.Schema": "schema",
    "association.tables.Contingency": "contingency",
    "association.variables.Variable": "variable",
    "counts.inference.Estimates": "estimates of 0.1.0",
    "indicator.calibration.Calibration": "calibration",
}


class _OldScorer:
    """Becomes today's scorer of the name that was saved."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        scorer = getattr(importlib.import_module("skzi.metrics"), state["__name__"])
        vars(self).update(vars(scorer))
        self.__class__ = type(scorer)


_OBJECTS = {
    "_core.display.PlainFrame": display.PlainFrame,
    "metrics._Scorer": _OldScorer,
    "metrics._log_likelihoods": None,
    "metrics._negated_ranked_scores": None,
}


def answer_old_names() -> None:
    """Let pickle find every name of 0.1.0. Call this once the package is imported."""
    homes = {
        f"{module}.{name}": home
        for home, modules in _PUBLIC.items()
        for module, names in modules.items()
        for name in names.split()
    }
    for module in {path.rpartition(".")[0] for path in [*homes, *_TAGS, *_OBJECTS]}:

        def find(name: str, module: str = module) -> Any:
            path = f"{module}.{name}"
            if path in homes:
                return getattr(importlib.import_module(homes[path]), name)
            if path in _TAGS:
                return class_of(_TAGS[path])
            if path in _OBJECTS:
                return _OBJECTS[path]
            raise AttributeError(f"module 'skzi.{module}' has no attribute {name!r}")

        vars(_module_or_stand_in(f"skzi.{module}")).setdefault("__getattr__", find)


def _module_or_stand_in(name: str) -> ModuleType:
    if name not in sys.modules:
        _module_or_stand_in(name.rpartition(".")[0])
        if importlib.util.find_spec(name) is None:
            spec = ModuleSpec(name, loader=None, is_package=True)
            sys.modules[name] = importlib.util.module_from_spec(spec)
    return importlib.import_module(name)
