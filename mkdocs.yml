site_name: skzi
site_description: scikit-learn estimators for data that are mostly zeros
# Plain file names and no web fonts, so that the built site opens from a disk, without a network.
use_directory_urls: false
theme:
  name: material
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
extra_css:
  - style.css
nav:
  - Home: index.md
  - install.md
  - which-model.md
  - Tutorials:
      - Pairs of hosts: tutorials/pairs.md
      - Counts: tutorials/counts.md
      - Proportions: tutorials/proportions.md
      - Amounts: tutorials/amounts.md
      - Ordered levels: tutorials/ordinal.md
      - Many species: tutorials/species.md
      - Categories: tutorials/association.md
  - Guides to pairs and tables:
      - Building and validating: workflow.md
      - Permutation tests: selection.md
      - The indicator: indicator.md
      - association.md
  - Guides to regression:
      - counts.md
      - Two-part models: two-part.md
      - ordinal.md
      - formulas.md
      - Smooths: smooths.md
      - random-effects.md
      - inference.md
      - means.md
      - checking.md
      - reports.md
      - many-responses.md
  - Guides for all:
      - plots.md
      - pitfalls.md
      - Parallel work: cluster.md
  - Reference:
      - api.md
      - input.md
      - r-users.md
      - error-rates.md
      - benchmarks.md
      - departures.md
      - references.md
  - Development:
      - contributing.md
      - adding-a-law.md
exclude_docs: |
  hooks/
hooks:
  - docs/hooks/show_examples.py
  - docs/hooks/mathml.py
  - docs/hooks/api_pages.py
  - docs/hooks/table_bars.py
markdown_extensions:
  - admonition
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
            heading_level: 1
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
