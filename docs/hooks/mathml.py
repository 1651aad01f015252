"""MkDocs hook: turn TeX into MathML, which browsers draw without a script or a network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger

log = get_plugin_logger("mathml")

# How pymdownx.arithmatex marks a formula, in a line or on its own.
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# Browsers set no space around the name of a function, and too much around an absolute value's bars.
_FUNCTION = re.compile(r"<mi>(log|exp|sin|cos|arcsin)</mi>")
_BAR = re.compile(r'<mo stretchy="false">&#x0007C;</mo>')


def on_page_content(content, page, **_):
    def as_mathml(match):
        tag, tex = match[1], html.unescape(match[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        # A command that the converter does not know passes through as text.
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):
            log.warning(f"{page.file.src_uri}: cannot typeset {unknown[0]} in {tex!r}")
        mathml = _FUNCTION.sub(r'<mi class="function">\1</mi>', mathml)
        mathml = _BAR.sub('<mo lspace="0" rspace="0" stretchy="false">|</mo>', mathml)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _FORMULA.sub(as_mathml, content)
