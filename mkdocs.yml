site_name: bayescr
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "!^(needs|read|paths|grid|rank|prior_fields)$"]  # the second is the mechanisms' protocol
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Guide:
      - data.md
      - mechanisms.md
      - reviews.md
      - life-tables.md
      - gaps.md
      - designs.md
      - priors.md
      - results.md
      - risks.md
      - reporting.md
      - sensitivity.md
      - crosscheck.md
      - warnings.md
      - pymc.md
      - mortality.md
      - command-line.md
      - cluster.md
  - Evidence:
      - methods.md
      - validation.md
      - performance.md
  - Validation tables:
      - validation/ha_curves.md
      - validation/ha_regression.md
      - validation/chatterjee.md
      - validation/chatterjee_64.md
      - validation/nevo.md
      - validation/zucker_spiegelman.md
      - validation/posterior.md
      - validation/injected.md
      - validation/outside.md
      - validation/sampled.md
      - validation/standardised.md
      - validation/late_entry.md
      - validation/evidence.md
      - validation/gaps.md
      - validation/alarms.md
      - validation/calibration.md
      - validation/calibration_metropolis.md
      - validation/agreement.md
  - Reference:
      - api.md
      - frequentist.md
      - compatibility.md
      - architecture.md
