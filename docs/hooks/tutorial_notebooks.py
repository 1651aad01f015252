"""Write each tutorial as a notebook: ``python docs/hooks/tutorial_notebooks.py``."""

import os
import re
from pathlib import Path

import nbformat
from examples import BLOCK, QUOTED, ROOT

NOTEBOOKS = ROOT / "notebooks"
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


def notebook_path(tutorial: Path) -> Path:
    return NOTEBOOKS / f"{tutorial.stem}.ipynb"


def as_notebook(tutorial: Path) -> str:
    """The text of a notebook with the tutorial's words and code, and no outputs."""

    def relink(match):
        return f"]({Path(os.path.relpath(tutorial.parent / match[1], NOTEBOOKS)).as_posix()}"

    text = re.sub(QUOTED, r"\g<number>", tutorial.read_text(encoding="utf-8"))
    text = re.sub(r"\]\(([\w./-]+\.md)", relink, text)
    cells = []
    for number, piece in enumerate(re.split(BLOCK, text, flags=re.MULTILINE)):
        new_cell = nbformat.v4.new_code_cell if number % 2 else nbformat.v4.new_markdown_cell
        if piece.strip():
            cells.append(new_cell(piece.strip(), id=f"cell-{number}"))
    return nbformat.writes(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL}))


if __name__ == "__main__":
    for tutorial in TUTORIALS:
        notebook_path(tutorial).write_text(as_notebook(tutorial) + "\n", encoding="utf-8")
