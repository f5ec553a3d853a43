site_name: napari-fractalseg
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false # so that the pages also open from a folder
hooks: [scripts/site_hooks.py]
nav:
  - Home: index.md
  - jobs.md
  - docks.md
  - command-line.md
  - settings.md
  - tables.md
  - studies.md
  - files.md
  - systems.md
  - api.md
  - method.md
  - accuracy.md
  - performance.md
  - glossary.md
  - samples.md
  - contributing.md
  - architecture.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      # The same anchors as on GitHub, so that one link works in both places.
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The shared keywords reach the functions through **options.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            extensions: ["scripts/site_hooks.py:SettingsDocstring"]
            heading_level: 3
            members: false
            show_root_heading: true
            show_source: false
            show_bases: false
