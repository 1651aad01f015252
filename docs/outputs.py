"""Run the manual's code and store what it shows: ``python docs/outputs.py [files]``.

In a Markdown page, the blocks fenced as ``python`` run in order as one script, in an empty folder
and as if in a terminal of 100 columns. What a block prints, warnings included, is stored in a block
fenced as ``text`` directly below it. A block fenced as ``py`` is not run. Only notebooks store
pictures. Code finds the published data in the folder that ``SKZI_DATA`` names.
"""

import base64
import contextlib
import io
import multiprocessing
import os
import re
import sys
import tempfile
import textwrap
import types
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image
from traitlets.config import Config

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SKZI_DATA") or ROOT.parent / "shared" / "data").resolve()
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```$(?:\n+```text\n(?P<output>.*?)^```$)?", re.MULTILINE | re.DOTALL
)
# Python puts a file's path before a warning, and the line of code after it.
WARNING = re.compile(r"^\S.*?:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)


def manual() -> list[Path]:
    """Every page and notebook that has code to run."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    notebooks = [*ROOT.glob("docs/*.ipynb"), *ROOT.glob("docs/tutorials/*.ipynb")]
    return sorted([page for page in pages if EXAMPLE.search(read(page))] + notebooks)


def read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def refreshed(path: Path) -> str:
    """The text of a page or notebook, with the output that its code gives now."""
    with tempfile.TemporaryDirectory() as folder:
        return (_run_notebook if path.suffix == ".ipynb" else _run_page)(read(path), folder)


def _run_page(text: str, folder: str) -> str:
    blocks = [match["code"] for match in EXAMPLE.finditer(text)]
    # Each page gets a process of its own. A fork server spares each the seconds of importing.
    context = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
    context.set_forkserver_preload([__name__, "skzi"])
    with ProcessPoolExecutor(1, mp_context=context) as process:
        outputs = iter(process.submit(_run_blocks, blocks, folder).result())

    def with_output(match: re.Match[str]) -> str:
        code, output = f"```python\n{match['code']}```", next(outputs)
        return f"{code}\n\n```text\n{output}\n```" if output else code

    return EXAMPLE.sub(with_output, text)


def _run_blocks(blocks: list[str], folder: str) -> list[str]:
    os.chdir(folder)
    os.environ.update(SKZI_DATA=str(DATA), COLUMNS="100", MPLBACKEND="Agg")
    warnings.showwarning = _print_warning
    # Pickle looks here for the classes that a page defines.
    script = sys.modules["__main__"] = types.ModuleType("__main__")
    outputs = []
    for number, code in enumerate(blocks, start=1):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, f"<block {number}>", "exec"), vars(script))
        outputs.append("\n".join(map(str.rstrip, printed.getvalue().splitlines())).strip("\n"))
    return outputs


def _print_warning(message: Warning, category: type[Warning], *_: object) -> None:
    print(textwrap.fill(f"{category.__name__}: {message}", 100, break_on_hyphens=False))


def _run_notebook(text: str, folder: str) -> str:
    notebook = nbformat.reads(text, as_version=4)
    # Socket files, where the system has them, open no port to other users of the machine.
    sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
    config = Config({"KernelManager": sockets})
    client = NotebookClient(notebook, coalesce_streams=True, record_timing=False, config=config)
    inline = "module://matplotlib_inline.backend_inline"
    client.execute(cwd=folder, env=os.environ | {"SKZI_DATA": str(DATA), "MPLBACKEND": inline})
    notebook.metadata.language_info = {"name": "python"}  # without this machine's version
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if output.get("name") == "stderr":
            output.text = WARNING.sub(r"\1", output.text)
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = _with_palette(output.data["image/png"])
    return nbformat.writes(notebook) + "\n"


def _with_palette(picture: str) -> str:
    """The same PNG in 256 colours, which takes about a third of the bytes."""
    image, smaller = Image.open(io.BytesIO(base64.b64decode(picture))), io.BytesIO()
    image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(smaller, "PNG")
    return base64.b64encode(smaller.getvalue()).decode()


def _export_pictures(path: Path) -> None:
    """Save the picture of each cell whose metadata names a file, for the README to show."""
    for cell in nbformat.read(path, as_version=4).cells:
        if name := cell.metadata.get("picture"):
            picture = base64.b64decode(cell.outputs[-1].data["image/png"])
            (ROOT / "docs" / "pictures" / name).write_bytes(picture)


if __name__ == "__main__":
    import outputs  # by name, so that the pages' processes can find its functions

    for path in map(Path, sys.argv[1:] or manual()):
        print(path, flush=True)
        path.write_text(outputs.refreshed(path), encoding="utf-8")
        if path.suffix == ".ipynb":
            _export_pictures(path)
