"""The demo runs, and the manual's code gives the output that is stored below it."""

import inspect
import re
import subprocess
import sys
from decimal import Decimal

import nbformat
import pandas as pd
import pytest
from outputs import EXAMPLE, ROOT, manual, read, refreshed

import skzi

NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]\d+)?)")
MACHINE_PATH = re.compile(r"(?<![\w/.<)])~?/[\w.-]+/[\w.-]|\b[A-Z]:\\|site-packages")
# Between machines, a solver's result may differ by this share, and a zero by this much.
NOISE, NOISE_AT_ZERO = 1e-4, 1e-10


def relative_name(path):
    return path.relative_to(ROOT).as_posix()


def shown(path, text):
    """What each block or cell shows, as text."""
    if path.suffix == ".md":
        return [match["output"] or "" for match in EXAMPLE.finditer(text)]
    cells = [cell for cell in nbformat.reads(text, 4).cells if cell.cell_type == "code"]
    # Sorted, since warnings and printed text may arrive in either order.
    in_order = [sorted(cell.outputs, key=lambda each: each.get("name", "")) for cell in cells]
    return ["\n".join(map(as_text, outputs)) for outputs in in_order]


def as_text(output):
    if output.output_type == "stream":
        return output.text
    return "<picture>" if "image/png" in output.data else output.data["text/plain"]


def agree(stored, found):
    """Whether two outputs differ only in spacing, and in the last digits of their fractions."""
    old, new = NUMBER.split(stored), NUMBER.split(found)
    words = [["".join(piece.split()) for piece in pieces[::2]] for pieces in (old, new)]
    return words[0] == words[1] and all(map(numbers_agree, old[1::2], new[1::2]))


def numbers_agree(stored, found):
    if not {".", "e"} & {*stored.rstrip("."), *found.rstrip(".")}:
        return float(stored) == float(found)
    last_digit = 10.0 ** min(Decimal(each).as_tuple().exponent for each in (stored, found))
    margin = max(1.5 * last_digit, NOISE_AT_ZERO)
    return float(found) == pytest.approx(float(stored), rel=NOISE, abs=margin)


def test_demo(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-m", "skzi"]
    out = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "pvalue_adjusted" in out and "100-fold 90/10" in out and out.count("== ") == 5
    assert (tmp_path / "skzi-demo.png").stat().st_size > 10_000


# Jupyter's client raises these itself. Those of the examples are part of their output.
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("path", manual(), ids=relative_name)
def test_stored_output_is_current(path, data_file):
    text = read(path)
    if "SKZI_DATA" in text:
        for name in re.findall(r'"(\w+\.csv(?:\.gz)?)', text):
            data_file(name)
    outputs = shown(path, refreshed(path))
    # Older pandas prints its tables in another way, so there the code only has to run.
    if int(pd.__version__.split(".")[0]) >= 3:
        for stored, found in zip(shown(path, text), outputs, strict=True):
            assert agree(stored, found), f"Run `make outputs`.\nStored:\n{stored}\nNow:\n{found}"


@pytest.mark.parametrize("path", manual(), ids=relative_name)
def test_stored_output_is_fit_to_show(path):
    output = "\n".join(shown(path, read(path)))
    assert not MACHINE_PATH.search(output)
    assert "<picture>" in output or path.suffix == ".md"
    # A page may show one of skzi's warnings, but none from another package.
    assert set(re.findall(r"^(\w+Warning):", output, re.MULTILINE)) <= {*skzi.exceptions.__all__}


@pytest.mark.parametrize(
    ("stored", "found", "expected"),
    [
        ("x  0.124", "x 0.125", True),
        ("1.2e-16", "-3.4e-17", True),
        ("-0.00", "0.00", True),
        ("0.124", "0.126", False),
        ("0.1", "0.2001", False),
        ("1.2e-05", "1.2e-06", False),
        ("3 rows.", "4 rows.", False),
        ("0.5 True", "0.5 False", False),
        ("", "0.5", False),
    ],
)
def test_only_rounding_passes_for_current(stored, found, expected):
    assert agree(stored, found) == expected


def test_the_api_page_lists_every_public_name():
    modules = [skzi, *(m for name in skzi.__all__ if inspect.ismodule(m := getattr(skzi, name)))]
    names = {name for module in modules for name in module.__all__}
    assert not names - set(re.findall(r"`(?:skzi\.)?(\w+)`", read(ROOT / "docs" / "api.md")))
