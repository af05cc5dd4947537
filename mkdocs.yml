site_name: quasiopt
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Choosing a method: index.md
  - minimize.md
  - EiQSG: eiqsg.md
  - Proximal gradient: proximal.md
  - Pd-EiQSG: saddle.md
  - ADMM: admm.md
  - Parametric solver: fractional.md
  - CVXPY models and proofs: modelling.md
  - Portfolios: portfolios.md
  - Files and command line: files.md
  - Extending: extending.md
  - Guarantees: guarantees.md
  - Experiments: experiments.md
  - Architecture: architecture.md
  - Benchmarks: benchmarks.md
  - API: api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            members_order: alphabetical
            filters: ["!^_"]
