# Build with scripts/docs. scripts/site_pages.py adds the home page, the reference and the navigation.
site_name: feedergym
site_dir: build/site
use_directory_urls: false  # so that the pages open without a server
hooks: [scripts/site_pages.py]
watch: [README.md]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

validation:
  links:
    anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [!ENV FEEDERGYM_DOCS_SOURCE]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
