site_name: CoFAR
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site opens from disk
exclude_docs: tools/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - index.md
  - Tutorials:
      - tutorials/first_estimate.md
      - tutorials/own_recording.md
      - tutorials/moving_targets.md
      - tutorials/closing_the_loop.md
      - tutorials/fmcw_and_sweeps.md
      - tutorials/following_a_recording.md
      - tutorials/service_for_a_team.md
  - Guides:
      - formats.md
      - sensors.md
      - signals.md
      - arrays.md
      - agile-pulses.md
      - hardware.md
      - targets.md
      - fixed-radars.md
      - clutter-map.md
      - tracks.md
      - loop.md
      - front-ends.md
      - operations.md
  - Reference:
      - glossary.md
      - warnings.md
      - python.md
      - api.md
      - method.md
  - Evidence:
      - recordings.md
      - performance.md
      - experiments.md
  - Development:
      - architecture.md
      - extending.md
      - impairments.md
      - contributing.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

hooks: [docs/tools/equations.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/tools/docstrings.py]
            preload_modules: [cofar_io, estimator_core]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
