site_name: jaxprice
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            members_order: source
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Pricing:
      - interface.md
      - events.md
      - paths.md
      - conventions.md
      - accuracy.md
      - audit.md
      - methods.md
      - implied-vols.md
      - calibration.md
      - surface.md
      - slv.md
      - sabr.md
      - files.md
      - books.md
      - command-line.md
      - own-model.md
      - compiling.md
      - scaling.md
      - benchmarks.md
  - Numerics:
      - closed-form-and-fourier.md
      - pde.md
      - american.md
      - local-vol.md
      - heston.md
      - grids-and-schemes.md
      - papers.md
  - Contributing:
      - architecture.md
      - testing.md
  - Reference:
      - reference/verbs.md
      - reference/contracts.md
      - reference/market.md
      - reference/conventions.md
      - reference/models.md
      - reference/methods.md
      - reference/grids.md
      - reference/schemes.md
      - reference/chains.md
