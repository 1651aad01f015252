"""MkDocs hook: make a page for each estimator and public module, and link their names to it."""

import inspect
import json
import re

import griffe
from mkdocs.structure.files import File, InclusionLevel
from mkdocs.utils import get_relative_url

import skzi

_SOURCE = griffe.load("skzi")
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


def _description(path, live, heading_level):
    """What makes mkdocstrings describe an object. Left alone, it lists every class constant too."""
    if not (inspect.isclass(live) or inspect.isfunction(live)):
        # A scorer is an instance, whose description stands only in the source.
        scorer = _SOURCE[path.removeprefix("skzi.")]
        return f'<a id="{path}"></a>\n\n## {scorer.name}\n\n{scorer.docstring.value}\n\n'
    inherited = inspect.getmembers_static(live) if inspect.isclass(live) else []
    members = [
        name
        for name, member in inherited
        if hasattr(member, "__get__") and not name.startswith("_") and "metadata" not in name
    ]
    options = {"members": members, "heading_level": heading_level}
    options["show_root_full_path"] = heading_level == 1
    return f"::: {path}\n    options: {json.dumps(options)}\n\n"


def _page(name):
    live = getattr(skzi, name)
    if name not in _MODULES:
        return f"---\ntitle: {name}\n---\n\n" + _description(f"skzi.{name}", live, 1)
    parts = [_description(f"skzi.{name}.{each}", getattr(live, each), 2) for each in live.__all__]
    return f"# skzi.{name}\n\n{live.__doc__}\n\n" + "".join(parts)


def on_files(files, config):
    for name in sorted(set(_PAGE_OF.values())):
        content, listed = _page(name), InclusionLevel.NOT_IN_NAV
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
