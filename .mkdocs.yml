site_name: matched-sensitivity
strict: true
exclude_docs: |
  __pycache__
  /hooks
theme:
  name: material
  font: false  # It would come from a CDN.
  palette: {primary: indigo}
  icon: {logo: material/gamma}
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
extra:
  polyfills: [assets/javascripts/no-iframe-worker.js]  # From docs/hooks/search_from_disk.py.
extra_css: [style.css]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Start:
      - A first analysis: index.md
      - What to run: recommended.md
      - A real study: real-study.md
      - The report: report.md
      - Questions: faq.md
  - Guides:
      - Your data: data.md
      - Blocks and matching: matching.md
      - Choosing an analysis: choosing.md
      - Balance constraints: balance.md
      - The weak null: weak-null.md
      - Risks, quantiles, survival: outcomes.md
      - Clusters, doses, instruments: treatments.md
      - Several outcomes or comparisons: joint.md
      - Planning and simulation: simulation.md
      - Coming from R: from-r.md
  - Extending:
      - Tutorial: tutorial.md
      - Gallery of plug-ins: gallery.md
      - Checking plug-ins: checks.md
      - Extension points: extending.md
  - Reference:
      - Glossary: glossary.md
      - Rules for data: data-rules.md
      - What combines: combinations.md
      - API reference:
          - Overview: api.md
          - api-data.md
          - api-analysis.md
          - api-results.md
          - api-models.md
          - api-balance.md
          - api-nulls.md
          - api-simulation.md
          - api-extending.md
          - api-checks.md
          - api-solvers.md
          - api-errors.md
      - Upgrading: upgrading.md
      - Architecture: architecture.md
      - Contributing: contributing.md
  - Methods and evidence:
      - The method: method.md
      - Whole analyses compared: pipelines.md
      - Sensitivity models: models.md
      - Strata: strata.md
      - Scores that resist bias: scores.md
      - Targeted scores: targeted.md
      - Rare events and skew: tails.md
      - Blocks and matching: design-evidence.md
      - Balance after matching: after-matching.md
      - Balance constraints: balance-evidence.md
      - The weak null: weak-null-evidence.md
      - Composite nulls: outcomes-evidence.md
      - Clusters, doses, instruments: treatments-evidence.md
      - Joint tests, evidence factors: joint-evidence.md
      - Design sensitivity: planning-evidence.md
      - The paper, reproduced: reproduction.md
      - The certified solver: solver.md
      - Speed: performance.md
markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
hooks:
  - docs/hooks/layout.py
  - docs/hooks/mathematics.py
  - docs/hooks/public_names.py
  - docs/hooks/search_from_disk.py
plugins:
  - search:
      # Punctuation ends a word too, so that a name is found inside a call.
      separator: '[\s\-,:=\[\]()"/]+|\.(?!\d)'
  - offline  # Links and the search then work in a site that is opened from disk.
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            separate_signature: true
            line_length: 90
            members_order: source
            group_by_category: false
            show_bases: false
            show_source: false
            filters: ["!^_"]
            extensions: [docs/hooks/attrs_constructors.py, docs/hooks/parameter_lists.py]
            merge_init_into_class: true
