"""A simulated drug trial."""

from typing import Any

import numpy as np
import pandas as pd

from .._resampling.batches import make_rng
from .._runtime.params import check_int, check_real


def make_trial(
    n_samples: int = 100, *, resistant_share: float = 0.8, random_state: Any = None
) -> pd.DataFrame:
    """Simulate a trial in which the drug helps only the patients who are sensitive to it.

    A biomarker starts near 0.3. Treatment of any kind adds about 0.2, and the drug adds 0.35
    more in sensitive patients. A level above 0.7 counts as recovery. The design follows Martin
    and Ducher's example.

    Parameters
    ----------
    n_samples : int, default=100
        Patients, half of whom get the drug.
    resistant_share : float, default=0.8
        Probability that a patient is resistant.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    DataFrame
        ``drug``, ``resistance``, and the biomarker in [0, 1] as ``prebiom`` and ``postbiom``.

    Examples
    --------
    >>> from skzi.datasets import make_trial
    >>> make_trial(random_state=0).columns.tolist()
    ['drug', 'resistance', 'prebiom', 'postbiom']
    """
    check_int("n_samples", n_samples, 2)
    check_real("resistant_share", resistant_share, 0, 1)
    rng = make_rng(random_state)
    treated = rng.permutation(n_samples) < n_samples // 2
    resistant = rng.random(n_samples) < resistant_share
    before = np.clip(rng.normal(0.3, 0.06, n_samples), 0, 1)
    gain = rng.normal(0.2, 0.03, n_samples) + 0.35 * (treated & ~resistant)
    return pd.DataFrame(
        {
            "drug": np.where(treated, "drug", "placebo"),
            "resistance": np.where(resistant, "resistant", "sensitive"),
            "prebiom": before,
            "postbiom": np.clip(before + gain, 0, 1),
        }
    )
