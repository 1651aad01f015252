"""MkDocs hook: make a page for each estimator and public module, and link their names to it."""

import inspect
import re

from mkdocs.structure.files import File, InclusionLevel
from mkdocs.utils import get_relative_url

import skzi

_MODULES = [name for name in skzi.__all__ if inspect.ismodule(getattr(skzi, name))]
# By public name, its page. A name that a module offers too, such as SkziWarning, is shown there.
_PAGE_OF = {name: name for name in skzi.__all__ if name not in _MODULES} | {
    name: module for module in _MODULES for name in getattr(skzi, module).__all__
}
# Either something to leave alone, or a name in code type with any module and arguments.
_NAME = re.compile(
    r"<(pre|a|h\d)\b.*?</\1>|<code>(?:skzi\.)?(?:(?:{})\.)?(\w+)(?:[(.][^<]*)?</code>".format(
        "|".join(_MODULES)
    ),
    re.DOTALL,
)


def on_files(files, config):
    for name in sorted(set(_PAGE_OF.values())):
        title = f"skzi.{name}" if name in _MODULES else name
        content = f"---\ntitle: {title}\n---\n\n::: skzi.{name}\n"
        listed = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, f"api/{name}.md", content=content, inclusion=listed))
    return files


def on_page_content(content, page, files, **_):
    def linked(match):
        name, home = match[2], _PAGE_OF.get(match[2])
        if home is None or page.file.src_uri == f"api/{name}.md":
            return match[0]
        url = get_relative_url(files.get_file_from_path(f"api/{home}.md").url, page.url)
        anchor = "" if home == name else f"#skzi.{home}.{name}"
        return f'<a href="{url}{anchor}">{match[0]}</a>'

    return _NAME.sub(linked, content)
