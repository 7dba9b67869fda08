# The manual as a site: python3 start.py docs
site_name: cycleopf
site_description: AC optimal power flow with a verified dispatch, prices and a proven lower bound
site_dir: build/site
use_directory_urls: false # so that the pages also open from the disk
strict: true
hooks: [docs/site_hooks.py]
watch: [python, README.md]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /source/

# With `strict`, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as on a code host.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            line_length: 88
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_"]
            docstring_section_style: list
            # Docstrings may describe several arguments on one line.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }

nav:
  - Start:
      - Tutorial: README.md
      - Overview and installation: overview.md
  - Load a network:
      - Load, edit or build a case: cases.md
      - MATPOWER: matpower.md
      - PowerModels: powermodels.md
      - pandapower: pandapower.md
      - PSS/E: psse.md
      - OpenDSS feeders: feeders.md
  - Optimise:
      - Solve and read the result: api.md
      - Prove a smaller gap: bounds.md
      - Use taps, shunts and shedding: controls.md
      - Survive outages: security.md
      - Schedule periods and storage: schedules.md
      - Commit units and hold reserves: commitment.md
      - Switch branches: switching.md
  - Analyse:
      - Run power flows and outages: power-flow.md
      - Find sensitivities and PV curves: sensitivities.md
      - Find spare capacity: capacity.md
  - Run many cases:
      - Solve a batch of scenarios: batch.md
      - Make data sets, check predictions: data-sets.md
  - Use the results:
      - Save: formats.md
      - Plot: plots.md
  - Reference:
      - Python: reference.md
      - Command line: cli.md
      - Tables and columns: tables.md
      - Changelog: changelog.md
  - Background:
      - The model: model.md
      - The Julia engine: julia.md
      - The paper's study: paper.md
      - Benchmarks: benchmarks.md
      - Contributing: contributing.md
