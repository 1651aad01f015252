"""From an estimator's options and the training X to a table and each part's design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._input.containers import open_training
from .._input.design import Encoding
from .._input.names import ArrayNames, locate
from .._input.random_terms import Grouping, RandomTerm, grouping_role
from .._input.table import Table, read_fit
from .._runtime.limits import MAX_COEFFICIENTS, MAX_LEVELS
from .designs import check_size, learn_design, share_equal
from .naming import PartNames


@dataclass(frozen=True)
class Specification:
    """The training table, and what the options make of it for every part that may be fitted."""

    table: Table
    names: Mapping[str, PartNames]
    designs: dict[str, Encoding]
    random: dict[str, tuple[RandomTerm, ...]]  # for the parts that have any

    def designs_of(self, parts: Sequence[str]) -> dict[str, Encoding]:
        """The designs of a law's parts. Terms for a part that the law lacks are refused."""
        for part in self.designs.keys() - set(parts):
            if len(self.designs[part].names):
                raise ValueError(
                    f"{self.names[part].features} chooses columns, but with these options the "
                    f"model has no {self.names[part].label} part."
                )
        designs = share_equal({part: self.designs[part] for part in parts})
        check_size(designs, [name for part in parts if (name := self.names[part].features)])
        return designs


def read_specification(
    estimator: Any,
    X: Any,
    y: Any,
    names: Mapping[str, PartNames],
    roles: Sequence[str],
    min_rows: int,
) -> Specification:
    """Read X for an estimator with these parts, whose `roles` may name columns of metadata."""
    arguments = {part: each.features or "X" for part, each in names.items()}
    chosen = {argument: getattr(estimator, argument, None) for argument in arguments.values()}
    for part, each in names.items():
        if each.follows and chosen[arguments[part]] is None:
            chosen[arguments[part]] = chosen[arguments[each.follows]]
    metadata = {role: getattr(estimator, role) for role in roles}
    grouped, named = [], set()
    if getattr(estimator, "random", None) is not None:
        X, labels = open_training(estimator, X, True, min_rows)
        columns = ArrayNames(X.shape[1]) if labels is None else tuple(map(str, labels))
        grouped = locate(estimator.random, columns, labels, "random")
        metadata |= {grouping_role(j): j if labels is None else labels[j] for j in grouped}
        for argument, spec in chosen.items():
            named.update(() if spec is None else locate(spec, columns, labels, argument))
    table = read_fit(
        estimator,
        X,
        categorical_features=estimator.categorical_features,
        metadata=metadata,
        accept_sparse=True,
        min_rows=min_rows,
        use=chosen,
        also_features=named.intersection(grouped),
        max_features=MAX_COEFFICIENTS,
        max_levels=MAX_LEVELS,
    )
    designs: dict[str, Encoding] = {
        part: learn_design(table, chosen[argument], argument)
        for part, argument in arguments.items()
    }
    terms = tuple(RandomTerm(Grouping.learn(table, [position])) for position in grouped)
    return Specification(table, names, designs, {"mean": terms} if terms else {})
