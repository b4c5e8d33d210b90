site_name: svddp
site_description: Robot trajectory optimisation from symbolic models
site_dir: build/site
# Pages keep the paths that they have in the repository, so that relative pictures work in both.
use_directory_urls: false
hooks:
  - docs/make_site.py
watch:
  - README.md
  - tutorials
  - examples
exclude_docs: |
  /*.py
  __pycache__/
not_in_nav: |
  /LICENSE.md
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # The site loads nothing from other hosts.
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - toc.integrate
    - search.highlight
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

# make_site.py fills in the sections Tutorials and Examples from their folders.
nav:
  - Home: README.md
  - Tutorials: []
  - Examples: []
  - docs/migrating.md
  - Modelling:
      - docs/modelling.md
      - docs/phases.md
      - docs/robots.md
      - docs/large-robots.md
      - docs/legged.md
      - docs/smooth-contact.md
      - docs/collisions.md
  - Solving:
      - docs/solvers.md
      - docs/routes.md
      - docs/mpc.md
      - docs/c-export.md
      - docs/gradients.md
      - docs/code-generation.md
      - docs/plots.md
      - docs/studies.md
      - docs/troubleshooting.md
  - Measurements:
      - docs/performance.md
      - docs/results.md
      - docs/control-problems.md
      - docs/dynobench.md
      - docs/hard-fields.md
      - docs/planning-study.md
  - Reference:
      - docs/api.md
      - docs/algorithms.md
      - docs/interior-point.md
      - docs/formats.md
      - docs/contributing.md
