site_name: quasiopt
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
hooks: [docs/mathml.py]
exclude_docs: |
  *.py
  __pycache__/
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start here: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Your own method:
      - Extending: extending.md
      - The contract: contract.md
      - Guarantees: guarantees.md
      - Worst cases and proofs: proofs.md
      - Theorems for every k: theorems.md
      - Tuning a method: tuning.md
      - Random methods: random.md
      - Primal-dual methods: operators.md
      - Mirror steps: mirror.md
      - Searches and Polyak's step: searches.md
  - The methods:
      - EiQSG: eiqsg.md
      - Pd-EiQSG: saddle.md
      - Proximal gradient: proximal.md
      - ADMM: admm.md
      - Parametric solver: fractional.md
  - Solving:
      - minimize: minimize.md
      - solve: solve.md
      - What a result claims: optimality.md
      - Large problems: large.md
      - CVXPY models and proofs: modelling.md
      - Portfolios: portfolios.md
      - Files and command line: files.md
  - Evidence:
      - Benchmarks: benchmarks.md
      - All figures: figures.md
      - Experiments: experiments.md
  - Reference:
      - Glossary: glossary.md
      - Literature: literature.md
      - Architecture: architecture.md
  - API:
      - Overview: api.md
      - The five components: api/components.md
      - The methods: api/methods.md
      - The problems: api/problems.md
      - The kit: api/kit.md
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/attrs_fields.py]
            show_root_heading: true
            show_source: false
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            members_order: alphabetical
            filters: ["!^_"]
