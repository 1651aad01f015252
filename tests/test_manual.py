"""The demo, and the code in the README, the guides and the notebooks, run as shown."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


def test_demo(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", "-m", "skzi"]
    out = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "pvalue_adjusted" in out and "100-fold 90/10" in out and out.count("== ") == 4
    assert (tmp_path / "skzi-demo.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "path",
    [
        p
        for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
        if "```python" in p.read_text()
    ],
    ids=lambda path: path.name,
)
def test_page_runs(path, tmp_path):
    # A block fenced as "py" is a fragment, and is not run.
    code = "\n".join(re.findall(r"```python\n(.*?)```", path.read_text(), flags=re.DOTALL))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = NotebookClient(nbformat.read(path, as_version=4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]
    assert any("image/png" in output.get("data", {}) for output in outputs)
