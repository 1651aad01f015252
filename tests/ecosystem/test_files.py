"""One sample, saved as people save it and read by plain `pandas.read_csv`."""

import io
import re
import warnings

import pandas as pd
import pytest
from cases import NAMES, fit, make, make_data, result, suited
from numpy.testing import assert_allclose

X, COUNTS = make_data(60)
X = X.assign(site=X.site.map({"east": "Genève", "north": "Köln", "west": "Málaga"}))
TEXT = X.to_csv(index=False)
HEADER, *LINES = TEXT.splitlines(keepends=True)


def saved(frame=X, **options):
    return frame.to_csv(**{"index": False, **options})


def with_cell(column, value):
    frame = X.astype(object)
    frame.loc[7, column] = value
    return saved(frame)


# File contents, and what the user passes to read_csv.
HARMLESS = {
    "byte-order mark": (TEXT.encode("utf-8-sig"), {}),
    "Windows line ends": (saved(lineterminator="\r\n").encode(), {}),
    "blank lines": (TEXT.replace("\n", "\n\n").encode(), {}),
    "all quoted": (saved(quoting=1).encode(), {}),
    "spaces after commas": (TEXT.replace(",", ", ").encode(), {}),
    "UTF-16 with tabs": (saved(sep="\t").encode("utf-16"), {"encoding": "utf-16", "sep": "\t"}),
    "Windows code page": (TEXT.encode("cp1252"), {"encoding": "cp1252"}),
    "UTF-8 taken for Latin-1": (TEXT.encode(), {"encoding": "latin-1"}),
    "decimal commas, declared": (
        saved(sep=";", decimal=",").encode(),
        {"sep": ";", "decimal": ","},
    ),
}
# File text, what the user passes, and what the message must say.
HARMFUL = {
    "semicolons": (saved(sep=";"), {}, "'dose;noise;site'.*Read the file with sep=';'"),
    "semicolons and decimal commas": (saved(sep=";", decimal=","), {}, "with sep=';'"),
    "tabs": (saved(sep="\t"), {}, r"with sep='\\t'"),
    "commas taken for semicolons": (TEXT, {"sep": ";"}, "with sep=','"),
    "decimal commas": (
        saved(sep=";", decimal=","),
        {"sep": ";"},
        r"'dose' holds numbers as text, such as '-?\d,\d+'.*decimal=",
    ),
    "thousands": (
        saved(X.assign(dose=[f"{1000 + 9 * i:,}" for i in range(60)])),
        {},
        "'dose' holds numbers as text, such as '1,000'.*thousands=",
    ),
    "percent": (
        saved(X.assign(dose=[f"{10 + i % 9} %" for i in range(60)])),
        {},
        "'dose' holds numbers as text, such as '10 %'",
    ),
    "stray text": (with_cell("dose", "n.d."), {}, "'dose' holds numbers.*'n.d.'.*na_values="),
    "stray case": (with_cell("site", "köln "), {}, "'site'.*'Köln' and 'köln '.*str.strip"),
    "stray punctuation": (with_cell("site", "Köln."), {}, "'site'.*punctuation.*'Köln.'"),
    "lines end in a separator": (TEXT.replace("\n", ",\n"), {}, "'Unnamed: 3'.*usecols="),
    "rows end in a separator": (
        HEADER + "".join(LINES).replace("\n", ",\n"),
        {},
        "'site'.*index_col=False",
    ),
    "two encodings": (with_cell("site", "KÃ¶ln"), {}, "'site'.*encoding.*'KÃ¶ln' and 'Köln'"),
    "saved index": (saved(index=True), {}, "'Unnamed: 0', with values such as 0.*index_col=0"),
    "title": ("Survey,,\n" + TEXT, {}, "'Unnamed: 1'.*skiprows="),
    "header twice": (TEXT + HEADER + LINES[0], {}, "'dose' holds numbers.*beside 'dose'"),
    "one name twice": (TEXT.replace("noise", "dose"), {}, "'dose.1'.*second column named 'dose'"),
    "empty rows": (TEXT + ",,\n,,\n", {}, "2 wholly empty row.*row 60.*dropna"),
    "labelled totals": (TEXT + "1,2,Total\n", {}, "totals: column 'site' holds 'Total'"),
    "totals": (
        saved(
            pd.concat([X[["dose", "noise"]].abs(), X[["dose", "noise"]].abs().sum().to_frame().T])
        ),
        {},
        "totals: its .* in column 'noise' is the sum",
    ),
    "dates": (
        saved(X.assign(dose=[f"{1 + i % 28:02}/03/2020" for i in range(60)])),
        {},
        "'dose' holds dates.*'01/03/2020'.*Convert",
    ),
    "identifier": (
        saved(X.assign(site=[f"P-{i}" for i in range(60)])),
        {},
        "'site' looks like an identifier.*'P-0'.*Drop",
    ),
}


@pytest.mark.parametrize("name", NAMES)
def test_harmless_forms_give_the_same_result(name):
    y = suited(name, COUNTS)
    expected = result(fit(make(name), X, y), X)
    for form, (content, options) in HARMLESS.items():
        frame = pd.read_csv(io.BytesIO(content), **options)
        assert_allclose(result(fit(make(name), frame, y), frame), expected, rtol=1e-9, err_msg=form)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("form", HARMFUL)
def test_harmful_forms_are_named_before_any_work(name, form):
    text, options, message = HARMFUL[form]
    frame = pd.read_csv(io.StringIO(text), **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # The lengths differ, so each fit ends as soon as it has read X.
        with pytest.raises(ValueError) as error:
            extra = {"sample_weight": [1]} if name == "LocalAssociation" else {}
            make(name).fit(frame, [1], **extra)
    said = [str(error.value), *(str(warning.message) for warning in caught)]
    assert any(re.search(message, text) for text in said), said
