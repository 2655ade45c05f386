site_name: streamhawkes
use_directory_urls: false  # so that site/index.html opens from the disk
exclude_docs: "*.py"
hooks: [docs/site_hooks.py]  # the front page, the navigation and the reference
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            heading_level: 2
            inherited_members: true
            filters: ["!^_", "!^model_(config|post_init)$"]
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
