site_name: bayescop
use_directory_urls: false # so that the site also opens from a folder
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
hooks: [docs/generated.py]
exclude_docs: "/generated.py\n__pycache__/"
markdown_extensions: [tables, pymdownx.superfences, toc]
validation:
  anchors: warn
  omitted_files: ignore
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            force_inspection: true
            merge_init_into_class: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
nav:
  - index.md
  - Start:
      - tutorial.md
      - which-model.md
      - reading-results.md
      - studies.md
      - glossary.md
  - Data and books: [reading-files.md, missing-data.md, books.md, saved-fits.md]
  - Markets: [choosing-a-copula.md, stress.md, forecasting.md, backtesting.md, large-books.md, vines.md]
  - Insurance and credit: [extremes.md, insurance-capital.md, insurance-year.md, loans.md]
  - Models: [families.md, own-models.md, extending.md]
  - Reference: reference.md
  - Evidence: [validation.md, published-tables.md, benchmarks.md, architecture.md]
