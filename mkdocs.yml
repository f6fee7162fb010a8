site_name: lagwise
theme:
  name: material
  font: false
  features: [content.code.copy]
use_directory_urls: false
nav:
  - Choosing a model: index.md
  - Tutorials:
      - Daily sales: tutorials/sales.md
      - A panel of products: tutorials/panel.md
      - A spoiled monthly series: tutorials/spoiled.md
      - A load curve: tutorials/load.md
      - A plant: tutorials/plant.md
  - Models:
      - Auto, backtests and reports: auto.md
      - Structural: structural.md
      - QuantileNet: quantile.md
      - Intermittent: intermittent.md
      - ETS, Theta and Naive: smoothing.md
      - Pretrained: pretrained.md
      - StateSpace: statespace.md
      - ARMAX: armax.md
      - RobustARIMA: robust.md
      - NeuralAR: neural.md
      - FunctionalAR: functional.md
  - The command: command.md
  - Files: files.md
  - Many series: many.md
  - Workers and clusters: clusters.md
  - With other libraries: libraries.md
  - Coming from Prophet: prophet.md
  - Coming from other tools: coming-from.md
  - Benchmarks: benchmarks.md
  - Validation:
      - Auto: validation/auto.md
      - ARMAX: validation/armax.md
      - RobustARIMA: validation/robust.md
      - NeuralAR: validation/neural.md
      - FunctionalAR: validation/functional.md
      - StateSpace: validation/statespace.md
      - ETS and Theta: validation/smoothing.md
      - QuantileNet: validation/quantile.md
      - Intermittent: validation/intermittent.md
      - Structural: validation/structural.md
  - The papers: papers.md
  - The saved format: format.md
  - Architecture: architecture.md
  - API reference: api.md
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
