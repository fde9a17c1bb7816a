site_name: filterbench
site_description: Which state estimator to run on your plant, how sure that is, and what it costs.
strict: true
site_dir: build/site

theme:
  name: readthedocs
  highlightjs: false

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/types]
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_labels: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false
            merge_init_into_class: true
