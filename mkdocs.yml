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

nav:
  - index.md
  - Start:
      - tutorial.md
      - python.md
      - upgrading.md
  - Plants:
      - plants.md
      - your-plant.md
      - plant-features.md
      - scenarios.md
  - Filters:
      - filters.md
      - contest.md
      - networks.md
      - large-plants.md
      - learning-filters.md
      - your-filter.md
  - Measured data:
      - logs.md
      - log-files.md
  - Results:
      - metrics.md
      - report.md
  - Running at scale:
      - sweeps.md
      - gpu.md
      - kernels.md
      - performance.md
  - Deploying:
      - export.md
      - stepper.md
  - The papers:
      - papers.md
      - paper-dev.md
      - paper-cadini.md
      - paper-vellayikot.md
      - paper-parlos.md
      - paper-izzeldin.md
  - Reference:
      - reference.md
      - api.md
      - architecture.md
