"""Published data and R results, which are not part of the project: see docs/contributing.md."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = Path(os.environ.get("SKZI_DATA") or SHARED / "data").resolve()
REFERENCE = Path(os.environ.get("SKZI_REFERENCE") or DATA.parent / "reference")


def required(path, setting):
    """The path, if the file exists. Without it a test is skipped, or in CI fails."""
    if not path.exists():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"needs {path.name} in the folder that {setting} names")
    return path


@pytest.fixture(scope="session")
def data_file():
    return lambda name: required(DATA / f"{name}.csv", "SKZI_DATA")


@pytest.fixture(scope="session")
def load_data(data_file):
    # Ranks depend on ties, so the last digit must be read exactly.
    return lambda name: pd.read_csv(data_file(name), engine="pyarrow")


@pytest.fixture(scope="session")
def load_reference():
    def load(name):
        return json.loads(required(REFERENCE / f"{name}.json", "SKZI_REFERENCE").read_text())

    return load
