"""Data sets and R's results, from the clone where it has them: see docs/contributing.md."""

import json
import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from data_sets import DATA_SETS, write_csv

os.environ.setdefault("MPLBACKEND", "Agg")

OWN_RESULTS = Path(__file__).with_name("reference")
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
def data_file(tmp_path_factory):
    @cache
    def find(name):
        if name in DATA_SETS:
            return write_csv(name, tmp_path_factory.mktemp("data"))
        return required(DATA / (name if "." in name else f"{name}.csv"), "SKZI_DATA")

    return find


@pytest.fixture(scope="session")
def load_data(data_file):
    # Ranks depend on ties, so the last digit must be read exactly.
    return lambda name: pd.read_csv(data_file(name), engine="pyarrow")


@pytest.fixture(scope="session")
def load_reference():
    def load(name):
        path = OWN_RESULTS / f"{name}.json"
        if not path.exists():
            path = required(REFERENCE / path.name, "SKZI_REFERENCE")
        return json.loads(path.read_text())

    return load
