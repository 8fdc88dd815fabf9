# `python tasks.py docs` builds the manual into the folder `site`, which needs no server and no network.
site_name: Gaugeline
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins: [meta, search, offline]

extra:
  generator: false
  polyfills: [assets/iframe-worker.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

nav:
  - index.md
  - Main path:
      - start/install.md
      - start/first-station.md
      - start/budget.md
      - start/line.md
      - start/results.md
  - Guides:
      - guides/savings.md
      - Connect an instrument:
          - guides/instruments.md
          - guides/text-instruments.md
          - guides/modbus.md
          - guides/plc-variables.md
          - guides/shared-instruments.md
          - guides/python.md
          - guides/own-driver.md
      - Describe your parts:
          - guides/stations.md
          - guides/rules.md
          - guides/probes.md
          - guides/sequences.md
          - guides/earlier-results.md
          - guides/recipe-table.md
      - Keep the gauge true:
          - guides/studies.md
          - guides/calibration.md
          - guides/group-standard.md
      - Run the line:
          - guides/page.md
          - guides/plc.md
          - guides/plc-modbus.md
          - guides/access.md
          - guides/service.md
          - guides/windows.md
          - guides/upgrade.md
      - Use the results:
          - guides/lot.md
          - guides/certificates.md
          - guides/reports.md
          - guides/marks.md
          - guides/records.md
          - guides/plant.md
  - Reference:
      - reference/commands.md
      - reference/station-file.md
      - reference/profiles.md
      - reference/alarms.md
      - reference/http.md
      - reference/python-reference.md
      - reference/formats.md
      - reference/terms.md
  - Methods:
      - methods/assumptions.md
      - methods/risks.md
      - methods/lot-method.md
  - The source:
      - architecture.md
      - performance.md
