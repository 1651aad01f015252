"""The papers' data, read from the folder named by SKZI_DATA, and their sets of factors."""

import os
from pathlib import Path

import pandas as pd

DATA = Path(os.environ.get("SKZI_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))

_TABLE_4 = (
    "hospibed smokers lung healthexp gdp_capita fertility urbanpop nurses_per_1K gdp2019 "
    "pop_female_0_14"
)
FACTORS = {
    name: [f"{factor}_diff" for factor in f"{_TABLE_4} {more}".split()]
    for name, more in {
        "covid_10": "",
        "covid_11": "pop_tot_0_14",
        "covid_14": "avghumidity obesity pop_male_65_up physicians_per_1K",
    }.items()
} | {
    "equine_3": ["SameYard", "SameSex", "DistYard"],
    "equine_4": ["SameYard", "SameSex", "DistYard", "TransSex"],
}
# The covariates with an effect in Valle et al.'s appendix S3.
S3_EFFECTS = [f"cov{j}" for j in (6, 7, 11, 14, 27, 38, 43, 46)]


class MissingData(Exception):
    """A published file is not in the folder."""


def _path(file: str) -> Path:
    if not (DATA / file).exists():
        raise MissingData(f"{file} in {DATA} (see docs/references.md)")
    return DATA / file


def read_table(file: str) -> pd.DataFrame:
    """Read a published table whose first column names the samples."""
    return pd.read_csv(_path(file), index_col=0)


def load(name: str) -> pd.DataFrame:
    """Read a published data set."""
    # Ranks depend on ties, so the last digit must be read exactly.
    return pd.read_csv(_path(f"{name}.csv"), engine="pyarrow")


def factors_and_response(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """One of FACTORS, on its complete rows."""
    if name.startswith("covid"):
        data = load("covid")
        return data[FACTORS[name]], data["proba"]
    data = load("equine").dropna(subset=FACTORS[name])
    data = data.astype({"SameYard": "category", "SameSex": "category"})
    return data[FACTORS[name]], data["weight"]
