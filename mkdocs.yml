site_name: adapt
site_description: Speaker and noise adaptation for speech recognition in PyTorch
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [site.css]
nav:
  - Home: index.md
  - tutorial.md
  - concepts.md
  - Guides for research:
      - guides/ablation.md
      - guides/features.md
      - guides/priors.md
      - guides/noise.md
      - guides/new-method.md
      - guides/kaldi.md
      - guides/pocketsphinx.md
  - Guides for one speaker:
      - guides/browser.md
      - guides/my-voice.md
      - guides/writing.md
      - guides/transcribing.md
      - guides/live.md
      - guides/apps.md
  - methods.md
  - Reference:
      - commands.md
      - data.md
      - python.md
      - reference/api.md
      - reference/networks.md
      - reference/methods.md
      - reference/models.md
      - reference/data.md
  - Measurements:
      - results.md
      - performance.md
      - gpu.md
  - architecture.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_", "!^(late_settings|feature_parts|separate_parts|nested_basis|widen|narrow)$"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            members_order: source
