import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def ax():
    """Axes of a bare figure, which spares a test the layout of the labels."""
    return plt.Figure().subplots()


@pytest.fixture(scope="session")
def survey():
    """Counts with excess zeros, from two numbers, a small whole number and a factor."""
    rng = np.random.default_rng(0)
    n = 400
    X = pd.DataFrame(
        {
            "depth": rng.gamma(3, 1, n),
            "heat": rng.normal(20, 5, n),
            "nets": rng.integers(1, 5, n),
            "bed": rng.choice(["mud", "rock", "sand"], n),
        }
    )
    rate = np.exp(0.2 * X["depth"] + 0.05 * (X["heat"] - 20) + 0.5 * (X["bed"] == "rock"))
    return X, rng.poisson(rate) * (rng.random(n) > 0.3)
