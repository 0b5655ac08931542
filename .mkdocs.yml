site_name: matched-sensitivity
strict: true
# Links then work in a site that is opened from disk.
use_directory_urls: false
exclude_docs: |
  __pycache__
  /hooks
theme:
  name: readthedocs
  # It would come from a CDN. Pygments highlights the code instead.
  highlightjs: false
  navigation_depth: 3
extra_css: [css/highlighting.css, style.css]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Start:
      - A first analysis: index.md
      - What to run: recommended.md
      - A real study: real-study.md
  - Guides:
      - Your data: data.md
      - Blocks and matching: matching.md
      - Choosing an analysis: choosing.md
      - Balance tests: balance.md
      - Several outcomes or scores: joint.md
      - Evidence factors: evidence-factors.md
      - Instruments: instruments.md
      - Censored times: survival.md
      - Clusters and doses: clusters-and-doses.md
      - Risks and quantiles: composite-nulls.md
      - Planning a study: planning.md
      - Simulation: simulation.md
      - "Tutorial: a new model": tutorial.md
      - Gallery of plug-ins: gallery.md
      - Checking plug-ins: checks.md
      - Coming from R: from-r.md
  - Methods and evidence:
      - The method: method.md
      - Rare events and skew: tails.md
      - Scores that resist bias: scores.md
      - Targeted scores: targeted.md
      - Balance after matching: after-matching.md
      - Typical and largest bias: two-parameter.md
      - More models: models.md
      - Strata: strata.md
      - The weak null: weak-null.md
      - Power and size: reproduction.md
      - The certified solver: solver.md
      - Speed: performance.md
  - Reference:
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
      - Extension points: extending.md
      - Architecture: architecture.md
      - Upgrading: upgrading.md
      - Contributing: contributing.md
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
hooks:
  - docs/hooks/highlighting.py
  - docs/hooks/mathematics.py
  - docs/hooks/public_names.py
plugins:
  - search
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
