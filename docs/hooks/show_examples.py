"""MkDocs hook: put the output of each example below it, and fill in the quoted numbers."""

import base64
import html
import os
import re
from pathlib import Path

from examples import DATA, Step, data_files, run_page
from mkdocs.exceptions import PluginError
from mkdocs.plugins import get_plugin_logger
from nbclient.exceptions import CellExecutionError

log = get_plugin_logger("examples")

NO_DATA = """
!!! warning "This page is shown without its output"
    The site was built without {names}. Put the [published data]({root}references.md#data) in a
    folder, and run `make docs DATA=folder`.
"""
# What a notebook echoes after a line that draws or fits, and that tells a reader nothing.
_ECHO = re.compile(r"(array\(\[+)?<(Axes|Figure|matplotlib)|\[<matplotlib|Text\(")
# By page, the outputs as HTML. They bypass Markdown, which would read names as markup.
_outputs: dict[str, list[str]] = {}


def on_page_markdown(markdown, page, **_):
    if page.file.abs_src_path is None:
        return markdown
    if absent := [path.name for path in data_files(markdown) if not path.exists()]:
        return _with_notice(markdown, page, absent)
    try:
        steps = run_page(Path(page.file.abs_src_path).resolve(), markdown, reuse=True)
    except CellExecutionError as error:
        raise PluginError(f"An example in {page.file.src_uri} fails:\n{error}") from error
    pieces, position, shown = [], 0, []
    for step in steps:
        pieces.append(markdown[position : step.match.start()])
        position = step.match.end()
        if step.match["number"]:
            pieces.append(_number(step))
        else:
            pieces.append(f"{step.match[0]}\n\n<!-- output {len(shown)} -->\n")
            shown.append("".join(_as_html(output, page.title) for output in step.outputs))
    _outputs[page.file.src_uri] = shown
    return "".join(pieces) + markdown[position:]


def on_page_content(content, page, **_):
    def output(match):
        shown = _outputs[page.file.src_uri][int(match[1])]
        return f'<div class="output">{shown}</div>' if shown else ""

    return re.sub(r"<!-- output (\d+) -->", output, content)


def _with_notice(markdown: str, page, absent: list[str]) -> str:
    names, source = " and ".join(absent), page.file.src_uri
    # In a strict build a warning is a failure, which is right only where the data must exist.
    report = log.warning if os.environ.get("CI") == "true" else log.info
    report(f"{source} is shown without its output, since {DATA} lacks {names}.")
    title, _, rest = markdown.partition("\n")
    return f"{title}\n{NO_DATA.format(names=names, root='../' * source.count('/'))}{rest}"


def _number(step: Step) -> str:
    """The computed value, written in the way that the page wrote its number."""
    comma = "," if "," in step.match["number"] else ""
    return f"{step.value:z{comma}.{step.decimals}f}".replace("-", "−")


def _as_html(output: dict, title: str) -> str:
    if output["output_type"] == "stream":
        return f'<pre class="{output["name"]}">{html.escape(output["text"].rstrip())}</pre>'
    data = output["data"]
    if picture := data.get("image/png"):
        # Pictures are drawn at twice their size. A PNG holds its width in bytes 16 to 20.
        width = int.from_bytes(base64.b64decode(picture)[16:20]) // 2
        alt = html.escape(f"The plot that the code above draws, in: {title}")
        return f'<img alt="{alt}" width="{width}" src="data:image/png;base64,{picture}">'
    markup, text = data.get("text/html", ""), data.get("text/plain", "")
    if 'class="dataframe' in markup:
        table = re.sub(r"<style.*?</style>", "", markup, flags=re.DOTALL)
        return f'<div class="frame">{table}</div>'
    if markup or _ECHO.match(text):  # any other HTML is an estimator's diagram
        return ""
    return f"<pre>{html.escape(text)}</pre>"
