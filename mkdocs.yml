site_name: spectralfield
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__
not_in_nav: /examples/*

nav:
  - Overview: index.md
  - tutorial.md
  - How to:
      - measurements.md
      - clusters.md
      - devices.md
      - crystals.md
      - electrons.md
      - materials.md
      - sweeps.md
      - derivatives.md
      - extending.md
      - matrices.md
  - gallery.md
  - Look up:
      - reference.md
      - conventions.md
      - limits.md
      - performance.md
      - method.md
  - Develop:
      - contributing.md
      - architecture.md

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            show_labels: false
            show_signature_annotations: true
            extensions: [docs/site_hooks.py:AttrsSignatures]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
