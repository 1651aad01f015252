"""Which source files can change what a kernel computes.

They are the files that define kernels, and those from which a kernel takes a constant, however
indirectly. The files are read and not imported, as most kernels are imported on first use.
"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

_DEFINITIONS = (ast.FunctionDef, ast.ClassDef)
# Docstrings and whole-line comments.
_PROSE = re.compile(r'^ *(?:""".*?"""|#[^\n]*)', re.DOTALL | re.MULTILINE)


def kernel_sources(package: Path) -> dict[str, bytes]:
    """The content of each such file, by its path within the package."""
    texts = {path: path.read_bytes() for path in package.rglob("*.py") if path.is_file()}
    pending = [
        (path, set[str]())
        for path, text in texts.items()
        if b"jit import " in text or b"import jit" in text
    ]
    sources: dict[Path, _Source] = {}
    while pending:
        path, wanted = pending.pop()
        if path not in texts or (path in sources and wanted <= sources[path].names):
            continue
        if path not in sources:
            sources[path] = _Source(texts[path])
        sources[path].reach(wanted)
        pending.extend(_imported(sources[path], path, package))
    return {path.relative_to(package).as_posix(): texts[path] for path in sources}


class _Source:
    """The names and imports that a file's kernels, constants and wanted definitions use.

    Every word in a statement's code counts as a name. That errs on the safe side, and is much
    quicker than a walk of the syntax tree, which every process would wait for.
    """

    def __init__(self, text: bytes) -> None:
        self.names: set[str] = set()
        self.imports: list[ast.Import | ast.ImportFrom] = []
        self._unreached: dict[ast.stmt, set[str]] = {}
        lines = text.decode().split("\n")
        for statement in ast.parse(text).body:
            if isinstance(statement, ast.Import | ast.ImportFrom):
                self.imports.append(statement)
                continue
            start = [*getattr(statement, "decorator_list", []), statement][0].lineno
            code = _PROSE.sub("", "\n".join(lines[start - 1 : statement.end_lineno]))
            self._unreached[statement] = set(re.findall(r"\w+", code))
            if isinstance(statement, _DEFINITIONS) and "kernel" in self._unreached[statement]:
                self.names.add(statement.name)

    def reach(self, wanted: set[str]) -> None:
        """Add these names, and all that their definitions use in turn."""
        self.names |= wanted
        while reached := [
            statement
            for statement in self._unreached
            if not isinstance(statement, _DEFINITIONS) or statement.name in self.names
        ]:
            for statement in reached:
                words = self._unreached.pop(statement)
                self.names |= words
                if "import" in words:
                    nodes = ast.walk(statement)
                    self.imports += [n for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]


def _imported(source: _Source, path: Path, package: Path) -> Iterator[tuple[Path, set[str]]]:
    """The files, which may not exist, that the names in use come from, and the names there."""
    for node in source.imports:
        for alias in node.names:
            if (alias.asname or alias.name.partition(".")[0]) not in source.names:
                continue
            if isinstance(node, ast.Import):
                module = package.parent.joinpath(*alias.name.split("."))
            else:
                start = path.parents[node.level - 1] if node.level else package.parent
                home = start.joinpath(*(node.module or "").split("."))
                module = home / alias.name
                if not any(file.is_file() for file in _files(module)):
                    yield from ((file, {alias.name}) for file in _files(home))
                    continue
            # Of a module that is imported whole, any name that is used here may be meant.
            yield from ((file, source.names) for file in _files(module))


def _files(module: Path) -> tuple[Path, Path]:
    return module.with_suffix(".py"), module / "__init__.py"
