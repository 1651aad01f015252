"""MkDocs hook: in a table, code needs a backslash before a bar on GitHub, but not in the site."""

import re


def on_page_content(content, **_):
    def without_backslashes(cell):
        return cell[0].replace("\\|", "|")

    return re.sub(r"<td>.*?</td>", without_backslashes, content, flags=re.DOTALL)
