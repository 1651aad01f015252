"""MkDocs hook: show each notebook, as it is stored, as a Markdown page.

As Markdown, its links are checked and rewritten like any other page's. Plugins that embed
Jupyter's own HTML leave them broken, and load scripts from the network.
"""

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

_TEMPLATE = """
{% extends "markdown/index.md.j2" %}
{% block stream %}
```text
{{ output.text.rstrip() | wordwrap(100) if output.name == "stderr" else output.text.rstrip() }}
```
{% endblock %}
{% block data_text scoped %}
```text
{{ output.data["text/plain"] }}
```
{% endblock %}
{% block data_png scoped %}
![The plot that the code above draws](data:image/png;base64,{{ output.data["image/png"] }})
{% endblock %}
"""


class Notebook(File):
    def is_documentation_page(self):
        return True


def on_files(files, config):
    for file in [file for file in files if file.src_uri.endswith(".ipynb")]:
        files.remove(file)
        page = Notebook(file.src_uri, file.src_dir, file.dest_dir, config.use_directory_urls)
        page.inclusion = file.inclusion
        files.append(page)
    return files


def on_page_read_source(page, **_):
    if isinstance(page.file, Notebook):
        return MarkdownExporter(raw_template=_TEMPLATE).from_filename(page.file.abs_src_path)[0]
