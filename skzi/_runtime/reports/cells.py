"""The wording that all reports share: numbers, counts of rows, and warnings."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .blocks import Note

_LEAST_PVALUE = 1e-4
MOST_DECIMALS = 7
CORRECTIONS = {
    None: "none",
    "bonferroni": "Bonferroni",
    "holm": "Holm",
    "bh": "Benjamini-Hochberg",
    "by": "Benjamini-Yekutieli",
    "maxt": "max-T (Westfall-Young)",
}


def number(value: float, decimals: int = 3) -> str:
    """Nothing for NaN, and an exponent where the digits would not fit a column."""
    if math.isnan(value):
        return ""
    if decimals > MOST_DECIMALS or abs(value) >= 1e6:
        return f"{value:.3g}"
    text = f"{value:.{decimals}f}"
    return text if float(text) else text.removeprefix("-")


def decimals_for(*scales: float) -> int:
    """Three, or enough to show two digits of the first of these that is finite and not zero."""
    scale = next((abs(each) for each in scales if math.isfinite(each) and each), 1.0)
    return max(3, 1 - math.floor(math.log10(scale)))


def significant(value: float) -> str:
    """A number that stands alone, and so sets its own decimals."""
    return number(value, decimals_for(value))


def pvalue(value: float) -> str:
    return f"<{_LEAST_PVALUE:g}" if value < _LEAST_PVALUE else number(value, 4)


def count(value: float) -> str:
    """A whole number, or a total of weights."""
    return f"{value:,.0f}" if value == round(value) else f"{value:,.2f}"


def interval_titles(coverage: float) -> list[str]:
    return [f"{100 * coverage:g}% {end}" for end in ("low", "high")]


def count_rows(
    y: np.ndarray, weights: np.ndarray | None = None, has_labels: bool = False
) -> dict[str, float]:
    """What an estimator keeps of its training rows. If y stands for labels, it has no zeros."""
    counted: dict[str, float] = {}
    if weights is not None and (weights != 1).any():
        counted = {"weight": float(weights.sum()), "weight of zeros": float(weights @ (y == 0))}
        y = y[weights > 0]
    counted["rows"] = len(y)
    return counted if has_labels else counted | {"zeros": len(y) - int(np.count_nonzero(y))}


def row_facts(counted: Mapping[str, Any]) -> list[tuple[str, str]]:
    """`count_rows` in words. An estimator from an old file has counted nothing."""
    if not counted:
        return []
    rows, zeros = count(counted["rows"]), counted.get("zeros")
    facts = [("Rows", rows + " with a positive weight" * ("weight" in counted))]
    if zeros is not None:
        share = f"{zeros / counted['rows']:.1%}"
        if "weight" in counted:
            share += f", or {counted['weight of zeros'] / counted['weight']:.1%} by weight"
        facts.append(("Zeros", f"{count(zeros)} ({share})"))
    return facts


def warning_notes(
    estimator: Any, further: Iterable[tuple[str, str]] = (), prefix: str = ""
) -> list[Note]:
    """The warnings of the fit, shown or not, and any `further` ones."""
    recorded = getattr(estimator, "_warnings", None)
    found = dict.fromkeys([*(recorded or ()), *further])
    notes = [Note(message, prefix + category) for category, message in found]
    if recorded is None:
        notes.append(Note("not saved by the skzi that made this fit.", f"{prefix}Warnings"))
    return notes
