import json
import os
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of published data and R results, which is not part of the project."""
    if not SHARED.is_dir():
        reason = "needs the data and reference results in ../shared"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def load_data(shared):
    # Ranks depend on ties, so the last digit must be read exactly.
    return lambda name: pd.read_csv(shared / "data" / f"{name}.csv", engine="pyarrow")


@pytest.fixture(scope="session")
def load_reference(shared):
    return lambda name: json.loads((shared / "reference" / f"{name}.json").read_text())
