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
      - First steps: tutorials/first-steps.ipynb
      - The paper's analyses: tutorials/pairs.ipynb
      - Counts: tutorials/counts.ipynb
      - Counts in groups: tutorials/random-effects.ipynb
      - Proportions: tutorials/proportions.ipynb
      - Amounts: tutorials/amounts.ipynb
      - Ordered levels: tutorials/ordinal.ipynb
      - Many species: tutorials/species.ipynb
      - Categories: tutorials/association.ipynb
  - Pairs and tables:
      - selection.md
      - indicator.md
      - association.md
  - Regression:
      - counts.md
      - two-part.md
      - ordinal.md
      - formulas.md
      - smooths.md
      - random-effects.md
      - inference.md
      - means.md
      - checking.md
      - many-responses.md
  - Reference:
      - plots.ipynb
      - input.md
      - api.md
      - r-users.md
      - error-rates.md
      - benchmarks.md
      - references.md
  - Development:
      - contributing.md
      - adding-a-law.md
exclude_docs: |
  hooks/
  outputs.py
  __pycache__/
hooks:
  - docs/hooks/notebooks.py
  - docs/hooks/mathml.py
  - docs/hooks/api_pages.py
  - docs/hooks/table_bars.py
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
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
            # skzi completes its docstrings and signatures as it is imported.
            force_inspection: true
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
