"""Run the code of a page in a Jupyter kernel, and remember what it showed.

The tests and the site share this module. A result is kept until the page's code, skzi, an
installed package or a data file changes, so the site reuses what the tests have just run.
"""

import hashlib
import json
import os
import re
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / ".manual_cache"
DATA = Path(os.environ.get("SKZI_DATA") or ROOT.parent / "shared" / "data").resolve()

# A block fenced as "py" is a fragment, and is not run.
BLOCK = r"^```python\n(?P<code>(?s:.*?))^```$"
# A number in the text, and the expression that it comes from: 0.25<!--= model.coef_[0] -->
QUOTED = r"(?P<number>−?\d+(?:,\d{3})*(?:\.\d+)?)<!--= (?P<expression>(?s:.*?)) -->"
STEP = re.compile(f"{BLOCK}|{QUOTED}", re.MULTILINE)
KERNEL_SETUP = Path(__file__).with_name("kernel_setup.py")


@dataclass(frozen=True)
class Step:
    """A block of code or a quoted number, with the outputs of its notebook cell."""

    match: re.Match[str]
    outputs: list[dict]

    @property
    def value(self) -> float:
        return float(self.outputs[-1]["data"]["text/plain"])

    @property
    def decimals(self) -> int:
        return len(self.match["number"].partition(".")[2])


def data_files(text: str) -> list[Path]:
    """The files that a page reads from the data folder."""
    code = "".join(match["code"] or "" for match in STEP.finditer(text))
    names = re.findall(r"(\w+\.csv(?:\.gz)?)", code) if "SKZI_DATA" in code else []
    return [DATA / name for name in dict.fromkeys(names)]


def run_page(page: Path, text: str, *, reuse: bool = False) -> list[Step]:
    """Run a page's text from top to bottom; raise if any of its code fails."""
    matches = list(STEP.finditer(text))
    if not matches:
        return []
    cells = [match["code"] or f"float({match['expression']})" for match in matches]
    key = _digest([_environment(), *cells, *map(Path.read_bytes, data_files(text))])
    stored = CACHE / page.relative_to(ROOT).with_suffix(".json")
    result = json.loads(stored.read_text()) if reuse and stored.exists() else {}
    if result.get("key") != key:
        result = {"key": key, "outputs": run_cells(cells)}
        stored.parent.mkdir(parents=True, exist_ok=True)
        stored.write_text(json.dumps(result))
    return [Step(*pair) for pair in zip(matches, result["outputs"], strict=True)]


def run_cells(cells: list[str]) -> list[list[dict]]:
    """The outputs of each cell, from a new kernel in an empty folder."""
    sources = [KERNEL_SETUP.read_text(encoding="utf-8"), *cells]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    with tempfile.TemporaryDirectory() as folder:
        # Socket files, where the system has them, open no port to other users of the machine.
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        config = Config({"KernelManager": sockets})
        client = NotebookClient(notebook, timeout=600, coalesce_streams=True, config=config)
        client.execute(cwd=folder, env=os.environ | {"SKZI_DATA": str(DATA)})
    return [cell.outputs for cell in notebook.cells[1:]]


@cache
def _environment() -> str:
    sources = [KERNEL_SETUP, *sorted((ROOT / "skzi").rglob("*.py"))]
    # The folders' names hold the versions. The import path would not do, as pytest adds to it.
    packages = sorted(path.name for path in Path(sysconfig.get_path("purelib")).glob("*.dist-info"))
    return _digest([*packages, *map(Path.read_bytes, sources)])


def _digest(parts: list[str | bytes]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
