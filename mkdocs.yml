site_name: skzi
site_description: scikit-learn estimators for data that are mostly zeros
theme:
  name: material
  font: false
nav:
  - index.md
  - install.md
  - Guides:
      - workflow.md
      - selection.md
      - indicator.md
      - counts.md
      - ordinal.md
      - association.md
  - error-rates.md
  - input.md
  - pitfalls.md
  - cluster.md
  - r-users.md
  - departures.md
  - api.md
  - contributing.md
  - references.md
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
