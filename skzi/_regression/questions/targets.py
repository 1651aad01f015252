"""What is predicted in a row and then averaged: its mean, a chance, or its mean if positive.

A chance is the mean of a law that wraps the fitted one, so that random effects, gradients and
averages work for it as they do for the mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..._runtime.messages import listed
from ..._runtime.params import check_option
from ..fitted.changed import Total
from ..fitted.estimability import Estimability
from ..fitted.model import Model
from ..laws.contract import Derivatives, Law, Outcomes, Predictors
from ..laws.zeros import Around
from ..training.problem import Rows

QUANTITIES = ("mean", "zero", "positive", "levels")
# A logit at which the zero part gives no zeros, to all digits.
_NEVER = -100.0


@dataclass(frozen=True, eq=False)
class Indicator(Around):
    """Its mean is the chance that y is `value`; or with `is_negated`, that it is not."""

    value: float
    is_negated: bool
    constant_values: Any = ()

    def with_constants(self, values: np.ndarray) -> Law:
        return replace(self, constant_values=values)

    def _read(self) -> dict[str, int]:
        """By name, the position of each constant that this value reads."""
        read = self.constants.read_by(np.array([self.value]))
        return {name: int(np.ravel(position)[0]) for name, position in read.items()}

    def _log_chance(self, eta: Predictors) -> Derivatives:
        shape = np.shape(eta["mean"])
        y, padded = np.full(shape, self.value), np.r_[-np.inf, self.constant_values, np.inf]
        if not (is_possible := self.base.is_possible(y, eta)).any():
            return Derivatives(np.full(shape, -np.inf), {}, {})
        constants = {name: padded[position + 1] for name, position in self._read().items()}
        rows = self.base.derivatives(Outcomes(y), {**eta, **constants})
        return rows._replace(value=np.where(is_possible, rows.value, -np.inf))

    def mean(self, eta: Predictors) -> np.ndarray:
        logs = self._log_chance(eta).value
        return -np.expm1(logs) if self.is_negated else np.exp(logs)

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        logs, first, _ = self._log_chance(eta)
        signed = -np.exp(logs) if self.is_negated else np.exp(logs)
        slopes = {name: signed * slope for name, slope in first.items()}
        # Callers expect a slope in each chance of a point mass.
        return {name: np.zeros(np.shape(logs)) for name in self.parts} | slopes

    def constant_slopes(self, eta: Predictors, weights: np.ndarray | None = None) -> np.ndarray:
        slopes, size = self.mean_slopes(eta), self.constants.size
        out = np.zeros((len(eta["mean"]), size) if weights is None else size)
        for name, position in self._read().items():
            if 0 <= position < size and name in slopes:
                out[..., position] = slopes[name] if weights is None else weights @ slopes[name]
        return out

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        return 0.0, 1.0


@dataclass(frozen=True)
class Mean:
    """The mean of y. `rivals` are as for the model's `weighted_mean`."""

    def of_rows(self, model: Model, rows: Rows) -> np.ndarray:
        return np.asarray(model.distribution(rows).mean())

    def gradients(self, model: Model, rows: Rows) -> np.ndarray:
        """Rows by parameters."""
        return model.mean_gradients(rows)

    def weighted(self, model: Model, rows: Rows, weights: np.ndarray, **rivals: Rows) -> Total:
        """The weighted sum over the rows, and its gradient."""
        return model.weighted_mean(rows, weights, **rivals)

    def range(self, model: Model, rows: Rows) -> tuple[Any, Any]:
        return model.mean_range(rows)

    def shares_of(self, rows: Rows, shares: np.ndarray) -> np.ndarray:
        """The weights of an average over the rows."""
        return shares

    def with_known_effects(
        self, model: Model, rows: Rows, gradients: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        return model.with_known_effects(rows, gradients)

    def parts(self, model: Model, rows: Rows) -> set[str]:
        """Those on which it depends."""
        return model.mean_parts(rows)

    def estimable(
        self, model: Model, rows: Rows, estimability: Estimability, of_levels: bool = False
    ) -> np.ndarray:
        """The rows for which the data determine it."""
        parts = self.parts(model, rows) if estimability.vectors else set()
        return estimability.of_rows(rows, parts, of_levels)


@dataclass(frozen=True)
class Chance(Mean):
    """The chance that y is `value`; or with `is_negated`, that it is not."""

    value: float = 0.0
    is_negated: bool = False

    def _model(self, model: Model) -> Model:
        law = Indicator(model.law, self.value, self.is_negated)
        if model.random_terms:
            return replace(model, law=law)
        # Even where a row's mean depends on other rows, its chance of a zero does not.
        plain = {each.name: getattr(model, each.name) for each in fields(Model)}
        return Model(**plain | {"law": law})

    def _without_exposure(self, rows: Rows) -> np.ndarray:
        """The chance in the rows whose y can only be zero, to which a model gives a mean of 0."""
        return rows.certain_zeros() * float((self.value == 0) != self.is_negated)

    def of_rows(self, model: Model, rows: Rows) -> np.ndarray:
        return super().of_rows(self._model(model), rows) + self._without_exposure(rows)

    def gradients(self, model: Model, rows: Rows) -> np.ndarray:
        return super().gradients(self._model(model), rows)

    def weighted(self, model: Model, rows: Rows, weights: np.ndarray, **rivals: Rows) -> Total:
        total = self._model(model).weighted_mean(rows, weights)
        return total._replace(value=total.value + weights @ self._without_exposure(rows))

    def range(self, model: Model, rows: Rows) -> tuple[Any, Any]:
        return 0.0, 1.0

    def with_known_effects(
        self, model: Model, rows: Rows, gradients: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        return super().with_known_effects(self._model(model), rows, gradients)

    def parts(self, model: Model, rows: Rows) -> set[str]:
        law = Indicator(model.law, self.value, self.is_negated, model.constants)
        return set(law._log_chance(model.fixed_predictors(rows.take(slice(1)))).first)


@dataclass(frozen=True)
class PositiveMean(Mean):
    """E[y | y > 0] in each row: its mean over its chance of being positive."""

    _positive = Chance(0.0, is_negated=True)

    def _chances(self, model: Model, rows: Rows) -> np.ndarray:
        """NaN in the rows that cannot be positive."""
        chances = self._positive.of_rows(model, rows)
        return np.where(chances > 0, chances, np.nan)

    def of_rows(self, model: Model, rows: Rows) -> np.ndarray:
        return super().of_rows(model, rows) / self._chances(model, rows)

    def gradients(self, model: Model, rows: Rows) -> np.ndarray:
        of_chances = self.of_rows(model, rows)[:, None] * self._positive.gradients(model, rows)
        gradients = super().gradients(model, rows) - of_chances
        return np.nan_to_num(gradients / self._chances(model, rows)[:, None])

    def weighted(self, model: Model, rows: Rows, weights: np.ndarray, **rivals: Rows) -> Total:
        rows = _without_zero_part(model, rows)
        chances = np.where(weights != 0, self._chances(model, rows), 1.0)
        total = model.weighted_mean(rows, weights / chances, **rivals)
        ratios = super().of_rows(model, rows) / chances
        through_chances = self._positive.weighted(model, rows, -weights * ratios / chances)
        return total.plus(through_chances._replace(value=0.0))

    def range(self, model: Model, rows: Rows) -> tuple[Any, Any]:
        (low, high), support = model.mean_range(rows), model.law.support
        if support is not None:
            return support[support > 0][0], high
        return np.minimum(1.0, high) if model.law.is_discrete else low, high

    def shares_of(self, rows: Rows, shares: np.ndarray) -> np.ndarray:
        shares = shares * ~rows.certain_zeros()
        if not shares.any():
            raise ValueError("quantity='positive' needs a row with an exposure or a trial.")
        return shares / shares.sum()

    def with_known_effects(
        self, model: Model, rows: Rows, gradients: np.ndarray
    ) -> tuple[np.ndarray, Any]:
        if any((term.codes >= 0).any() for term in rows.random):
            raise ValueError(
                "quantity='positive' is averaged over groups: conditional must be False."
            )
        return gradients, 0.0

    def parts(self, model: Model, rows: Rows) -> set[str]:
        return (super().parts(model, rows) | self._positive.parts(model, rows)) - {"zero"}


def _without_zero_part(model: Model, rows: Rows) -> Rows:
    """The rows with a zero part that gives no zeros, which leaves their positive y as it is."""
    if "zero" not in model.law.parts:
        return rows
    part = rows.parts["zero"]
    shift = _NEVER - np.broadcast_to(model.fixed_predictors(rows)["zero"], rows.n_rows)
    part = replace(part, offset=shift if part.offset is None else shift + part.offset)
    return replace(rows, parts=rows.parts | {"zero": part})


# By its label, each level of y; or under None the one thing that is predicted.
Targets = dict[Any, Mean]


def read_quantity(quantity: str, law: Law, labels: Sequence[Any] | None) -> Targets:
    """What a `quantity` asks for. `labels` name the levels of an ordinal law."""
    check_option("quantity", quantity, QUANTITIES)
    if quantity == "mean":
        return {None: Mean()}
    if (support := law.support) is None or labels is None:
        if quantity == "levels":
            raise ValueError(
                "quantity='levels' needs an ordinal model. Choose from "
                f"{listed(QUANTITIES[:3])}, or see predict_pmf."
            )
    elif quantity == "levels":
        return {label: Chance(value) for label, value in zip(labels, support, strict=True)}
    elif support[0] != 0:
        raise ValueError(
            f"quantity={quantity!r} needs a y whose lowest level is 0, and its levels are "
            f"{listed(labels, 8)}. Choose 'mean' or 'levels'."
        )
    if quantity == "positive" and not law.parts:
        raise ValueError("quantity='positive' needs a y that varies. Choose 'mean' or 'zero'.")
    return {None: Chance() if quantity == "zero" else PositiveMean()}


def describe_quantity(quantity: str, response: str, has_labels: bool) -> str:
    """A quantity in words, for an axis. Ordered labels count 0, 1, ... in a mean."""
    if quantity == "levels":
        return f"probability of each level of {response}" if response else "probability"
    if not has_labels:
        name = response or "response"
        words = {
            "zero": f"probability that {name} is 0",
            "positive": f"expected {name} if positive",
        }
        return words.get(quantity, f"expected {name}")
    level = f"level of {response}" if response else "level"
    words = {
        "zero": f"probability of the lowest {level}",
        "positive": f"expected {level} if above 0",
    }
    return words.get(quantity, f"expected {level} (the lowest is 0)")
