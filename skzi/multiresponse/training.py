"""The training data of all responses: X is read, and the design learnt, once."""

from collections.abc import Callable, Iterator
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._input.containers import as_container
from .._input.design import Encoding
from .._input.table import Table
from .._input.vectors import read_row_labels
from .._regression.estimator import Known, LikelihoodRegressor
from .._regression.fitted.many import FAILURES
from .._regression.solve.stacked_search import can_stack
from .._regression.training.choices import PartNames
from .._regression.training.problem import Problem, RandomTerms
from .._resampling.batches import run_batches
from .._runtime.messages import holding_back
from .._runtime.saved import saved
from .reading import Responses, read_responses, warn_of_empty_samples

# The category and the text of a warning, or of an error.
Note = tuple[str, str]
# The categories of a response that is not fitted at all.
TOO_RARE, OUT_OF_RANGE, NOT_FINITE = "too rare", "out of range", "missing or infinite"

# The cells of Y in a batch, and the numbers in its result.
_BATCH_CELLS, _RESULT_CELLS = 2**18, 2**22
# The responses in a batch, if they are fitted in a stack and if one by one.
_MOST_STACKED, _MOST_SINGLE = 1024, 16


@saved("training_of_responses")
@dataclass(frozen=True, eq=False)
class Training:
    """All but Y, for the law with every part that some response may need."""

    template: LikelihoodRegressor  # it has read X, and is not fitted
    table: Table
    designs: dict[str, Encoding]
    random: RandomTerms
    known: Known
    weights: np.ndarray
    clusters: np.ndarray | None
    total_as: str | None = None  # the role that the rows' sums of Y have

    @property
    def part_names(self) -> dict[str, PartNames]:
        return self.template._part_names

    def problem(self) -> Problem:
        """Its y is only a stand-in."""
        template, y = self.template, np.zeros(self.table.n_rows)
        with holding_back():  # `read_training` gave the warnings of the design
            problem = template._pose(
                template._law(), self.designs, self.random, self.table, self.known, y, self.weights
            )
        return replace(problem, clusters=self.clusters)

    def outcomes(self, y: np.ndarray, template: LikelihoodRegressor | None = None) -> np.ndarray:
        """One response, checked as the estimator checks its y."""
        template = template or copy(self.template)
        return template._read_response(y, self.table, self.weights, self.known)

    def checked(self, problem: Problem, y: np.ndarray) -> tuple[np.ndarray, list[list[Note]]]:
        """The `outcomes` of each row of `y`, and their notes. One that is refused is all NaN."""
        notes: list[list[Note]] = [[] for _ in y]
        if can_stack(problem) and self._are_sound(problem, y):
            return y, notes
        outcomes, template = np.full(y.shape, np.nan), copy(self.template)
        for k, values in enumerate(y):
            try:
                with holding_back() as notes[k]:
                    outcomes[k] = self.outcomes(values, template)
            except FAILURES as error:
                is_finite = np.isfinite(values).all()
                notes[k] = [(OUT_OF_RANGE if is_finite else NOT_FINITE, str(error))]
        return outcomes, notes

    def _are_sound(self, problem: Problem, y: np.ndarray) -> bool:
        """Whether no check would object to any response. Asking for each costs as much as a fit."""
        values = y[y != 0]
        try:
            with holding_back() as notes:
                self.template._read_scored(values, Table.without_columns(values))
                self.outcomes(y.max(axis=0))  # against what is known of each row
        except FAILURES:
            return False
        return not notes


def total_role(estimator: LikelihoodRegressor) -> str:
    """What `exposure="total"` stands for in this model."""
    for role in "exposure", "trials":
        if role in estimator._roles:
            return role
    raise ValueError(
        f"{type(estimator).__name__} takes no exposure. Leave it at None, and if the samples' "
        "totals differ, divide Y by them."
    )


def read_training(
    estimator: LikelihoodRegressor,
    exposure: Any,
    X: Any,
    Y: Any,
    sample_weight: Any,
    row_values: dict[str, Any],
) -> tuple[Training, Responses]:
    """`row_values` holds the arguments exposure, trials and groups that were given to fit."""
    template, row_values, total_as = clone(estimator), dict(row_values), None
    groups = None if "groups" in template._roles.values() else row_values.pop("groups", None)
    if unknown := row_values.keys() - set(template._roles.values()):
        raise ValueError(f"{type(template).__name__} takes no {min(unknown)}.")
    template._check_options()
    rows = Table.without_columns(as_container(X, template, True, template._min_rows)[0])
    responses = read_responses(Y, rows)
    totals = responses.totals()
    if exposure is not None:
        role = total_role(template)
        if getattr(template, role) is not None or role in row_values:
            raise ValueError(
                f"exposure={exposure!r} is given, and {role} too, to the estimator or to fit. Give "
                "one of them."
            )
        if isinstance(exposure, str) and exposure == "total":
            row_values[role], total_as = totals, role
        else:
            template.set_params(**{role: exposure})
    warn_of_empty_samples(responses, totals, rows, are_left_out=total_as is not None)

    specification, weights, known = template._read_rows(X, None, sample_weight, row_values)
    parts = template._law().parts
    designs, random = specification.designs_of(parts), specification.random_of(parts)
    labels = read_row_labels(specification.table, "cluster", groups, "groups")
    clusters = None if labels is None else labels[0]
    # Encoding the design once aloud gives its warnings and errors; `Training.problem` is silent.
    template._pose(template._law(), designs, random, specification.table, known, totals, weights)
    specification.table.computed.clear()
    table = deepcopy(specification.table)  # which may hold views of the user's data
    return Training(template, table, designs, random, known, weights, clusters, total_as), responses


@dataclass(frozen=True)
class Batches:
    """Some of the responses, in batches that go through joblib."""

    training: Training
    responses: Responses
    chosen: np.ndarray  # positions among the responses
    n_jobs: int | None = None
    verbose: bool = False

    def map(
        self, function: Callable, problem: Problem, label: str, *more: Any, depth: int = 1
    ) -> Iterator[Any]:
        """``function(y, training, problem, *more)`` for each batch, with y as responses by rows.

        `depth` is how many numbers the result has for each cell of y.
        """
        most = _MOST_STACKED if can_stack(problem) else _MOST_SINGLE
        n_cells = min(_BATCH_CELLS, _RESULT_CELLS // depth)
        size = int(np.clip(n_cells // problem.rows.n_rows, 1, most))
        matrix, starts = self.responses.matrix, range(0, len(self.chosen), size)
        tasks = [matrix[:, self.chosen[first : first + size]] for first in starts]
        return run_batches(
            _on_batch,
            tasks,
            (function, self.training, problem, *more),
            n_jobs=self.n_jobs,
            random_state=0,  # nothing is drawn, and NumPy's global state must not move
            verbose=self.verbose,
            description=label,
        )


def _on_batch(columns: Any, rng: Any, function: Callable, *shared: Any) -> Any:
    with holding_back(), np.errstate(all="ignore"):
        return function(columns.T.toarray(), *shared)
