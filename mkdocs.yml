site_name: jumpfit
site_description: Exact Bayesian inference for stochastic reaction networks
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [navigation.sections, content.code.copy, search.highlight]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery:
      - Overview: gallery/index.md
      - gallery/outbreak.md
      - gallery/city.md
      - gallery/flu.md
      - gallery/ages.md
      - gallery/herds.md
      - gallery/cells.md
      - Smaller examples: examples.md
  - Coming from:
      - from-pomp.md
      - from-odin.md
  - Models and data:
      - models.md
      - dimensions.md
      - series.md
      - snapshots.md
      - data.md
      - sbml.md
  - Fits:
      - diagnostics.md
      - routes.md
      - forecasts.md
      - saved-fits.md
      - checkpoints.md
      - cluster.md
  - Reference:
      - python.md
      - reference.md
      - command-line.md
      - limits.md
      - changelog.md
  - Behind it:
      - methods.md
      - speed.md
      - calibration.md
      - paper.md
      - architecture.md
