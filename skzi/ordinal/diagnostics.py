"""Rank-normalised split R-hat and bulk effective sample size."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, special

_CHUNK = 2**20


def r_hat(draws: Any) -> np.ndarray:
    """Compute the rank-normalised split R-hat: the larger of the bulk and folded values.

    Parameters
    ----------
    draws : array-like of shape (n_chains, n_draws, ...)
        At least four draws per chain. A single chain is judged by its two halves.

    Returns
    -------
    ndarray of shape (...)
        Near 1 when the chains agree; NaN for an entry that never changes.
    """
    return _by_entry(_rank_r_hat, draws)


def ess_bulk(draws: Any) -> np.ndarray:
    """Compute the effective sample size of the rank-normalised split chains.

    Parameters
    ----------
    draws : array-like of shape (n_chains, n_draws, ...)
        At least four draws per chain.

    Returns
    -------
    ndarray of shape (...)
        NaN for an entry that never changes.
    """
    return _by_entry(_ess, draws)


def _by_entry(statistic: Callable[[np.ndarray], np.ndarray], draws: Any) -> np.ndarray:
    """Apply a statistic of (entry, half chain, draw) arrays to the entries that vary."""
    draws = np.asarray(draws, dtype=float)
    if draws.ndim < 2 or draws.shape[0] < 1 or draws.shape[1] < 4:
        raise ValueError(
            f"draws must be chain x draw x ..., with at least 4 draws; got shape {draws.shape}."
        )
    if not np.isfinite(draws).all():
        raise ValueError("draws contains NaN or infinity.")
    n_chains, n_draws = draws.shape[:2]
    entries = np.moveaxis(draws.reshape(n_chains, n_draws, -1), 2, 0)
    out, half = np.full(len(entries), np.nan), n_draws // 2
    step = max(1, _CHUNK // (n_chains * n_draws))
    for start in range(0, len(entries), step):
        block = entries[start : start + step]
        block = np.concatenate([block[..., :half], block[..., -half:]], axis=1)
        varies = np.ptp(block, axis=(1, 2)) > 0
        if varies.any():
            out[start : start + step][varies] = statistic(block[varies])
    return out.reshape(draws.shape[2:])


def _normal_scores(x: np.ndarray) -> np.ndarray:
    size = x[0].size
    # SciPy's rankdata sorts stably, which mid-ranks do not need, and takes several times as long.
    order = np.argsort(x.reshape(len(x), size), axis=1)
    order = (order + size * np.arange(len(x))[:, None]).ravel()
    ordered = x.ravel()[order]
    is_new = np.r_[True, ordered[1:] != ordered[:-1]]
    is_new[::size] = True
    starts = np.flatnonzero(is_new)
    ties = np.diff(starts, append=len(order))
    # Mid-ranks are multiples of one half, so their quantiles can be looked up.
    table = special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(len(order))
    scores[order] = np.repeat(table[2 * (starts % size) + ties - 1], ties)
    return scores.reshape(x.shape)


def _rank_r_hat(x: np.ndarray) -> np.ndarray:
    n, values = x.shape[2], []
    for z in map(_normal_scores, (x, np.abs(x - np.median(x, axis=(1, 2), keepdims=True)))):
        between, within = z.mean(axis=2).var(axis=1, ddof=1), z.var(axis=2, ddof=1).mean(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            values.append(np.sqrt((n - 1) / n + between / within))
    return np.fmax(*values)


def _ess(x: np.ndarray) -> np.ndarray:
    z = _normal_scores(x)
    n, total = z.shape[2], z[0].size
    means, length = z.mean(axis=2), fft.next_fast_len(2 * n, real=True)
    power = (np.abs(fft.rfft(z - means[..., None], length)) ** 2).mean(axis=1)
    autocovariance = fft.irfft(power, length)[:, :n] / n
    variance = autocovariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (autocovariance[:, :1] * n / (n - 1) - autocovariance) / variance
    rho[:, 0] = 1.0
    # Geyer's rule: add up pairs of lags, made non-increasing, until the first that is negative.
    n_pairs = max((n - 1) // 2, 1)
    pairs = rho[:, : 2 * n_pairs].reshape(len(z), n_pairs, 2).sum(axis=2)
    stops = pairs <= 0
    stops[:, -1] = True
    stop = stops.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(n_pairs) < stop[:, None])
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(rho[np.arange(len(z)), 2 * stop], 0)
    return total / np.maximum(time, 1 / np.log10(total))
