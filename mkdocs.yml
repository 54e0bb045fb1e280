site_name: gofdm-native
site_dir: build/site
strict: true
theme: readthedocs
hooks: [scripts/reference_pages.py]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
not_in_nav: source/
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Overview: index.md
  - tutorial.md
  - choosing.md
  - Guide: [definitions.md, designing.md, links.md, patterns.md, filters.md, pulse-codes.md, radar.md, coverage.md, files.md, test-bed.md, locating.md, plots.md, sweeps.md]
  - Other languages and devices: [cuda.md, c-api.md, matlab.md]
  - Results: [performance.md, paper.md]
  - Reference: [reference/python.md, reference/command.md, reference/c.md, gofdm.sigmf-ext.md]
  - Development: [architecture.md, methods.md, testing.md]
