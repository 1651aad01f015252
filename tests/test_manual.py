"""The demo, and the code in the README, the manual and the notebooks, run as shown."""

import inspect
import re
import subprocess
import sys

import nbformat
import pytest
from examples import ROOT, data_files, run_cells, run_page
from tutorial_notebooks import NOTEBOOKS, TUTORIALS, as_notebook, notebook_path

import skzi

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# The notebook of a tutorial has the tutorial's code, which runs as a page.
OTHER_NOTEBOOKS = sorted(set(NOTEBOOKS.glob("*.ipynb")) - set(map(notebook_path, TUTORIALS)))

# Jupyter's client raises these itself. Those of the examples are read from their output.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def read(path):
    return path.read_text(encoding="utf-8")


def relative_name(path):
    return path.relative_to(ROOT).as_posix()


def warnings_in(outputs):
    return [output["text"] for output in outputs if output.get("name") == "stderr"]


def draws(outputs):
    return any("image/png" in output.get("data", {}) for output in outputs)


def test_demo(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-m", "skzi"]
    out = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "pvalue_adjusted" in out and "100-fold 90/10" in out and out.count("== ") == 5
    assert (tmp_path / "skzi-demo.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in read(p)], ids=relative_name)
def test_page_runs(page, data_file):
    for path in data_files(read(page)):
        data_file(path.name)
    steps = run_page(page, read(page))
    outputs = [output for step in steps for output in step.outputs]
    assert draws(outputs) or page not in TUTORIALS
    # A page may show one of skzi's warnings, but none from another package.
    for text in warnings_in(outputs):
        assert set(re.findall(r"^(\w+Warning):", text, re.MULTILINE)) <= {*skzi.exceptions.__all__}
    # The site shows the computed number. The source, read without the site, may be off in its
    # last digit, as a seeded simulation is between versions of NumPy.
    for step in (step for step in steps if step.match["number"]):
        written = float(step.match["number"].replace("−", "-").replace(",", ""))
        assert written == pytest.approx(step.value, abs=1.5 * 10**-step.decimals), step.match[0]


@pytest.mark.parametrize("tutorial", TUTORIALS, ids=lambda path: path.stem)
def test_notebook_is_its_tutorial(tutorial):
    stored = nbformat.reads(read(notebook_path(tutorial)), as_version=4)
    assert stored == nbformat.reads(as_notebook(tutorial), as_version=4), "Run `make notebooks`."


@pytest.mark.parametrize("path", OTHER_NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path):
    cells = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    outputs = [output for cell in run_cells(cells) for output in cell]
    assert draws(outputs) and not warnings_in(outputs)


def test_the_api_page_lists_every_public_name():
    modules = [skzi, *(m for name in skzi.__all__ if inspect.ismodule(m := getattr(skzi, name)))]
    names = {name for module in modules for name in module.__all__}
    assert not names - set(re.findall(r"`(?:skzi\.)?(\w+)`", read(ROOT / "docs" / "api.md")))


def test_a_page_runs_again_when_its_code_changes(tmp_path, monkeypatch):
    calls = []

    def run(cells):
        calls.append(cells)
        return [[] for _ in cells]

    monkeypatch.setattr("examples.run_cells", run)
    monkeypatch.setattr("examples.ROOT", tmp_path)
    monkeypatch.setattr("examples.CACHE", tmp_path / "cache")
    monkeypatch.setattr("examples._environment", lambda: "")
    for words, code in ("Old", "a = 1"), ("New", "a = 1"), ("New", "a = 2"):
        text = f"{words}\n\n```python\n{code}\n```\n\n```py\nb\n```\n1<!--= a -->"
        run_page(tmp_path / "page.md", text, reuse=True)
    assert calls == [["a = 1\n", "float(a)"], ["a = 2\n", "float(a)"]]
