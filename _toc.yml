format: jb-book
root: chapters/start
parts:
  - caption: Start
    numbered: 2
    chapters:
      - file: chapters/primer
      - file: chapters/explorer
  - caption: The paper
    numbered: 2
    chapters:
      - file: chapters/gaussian-quadrature
      - file: chapters/theorem-bounds
      - file: chapters/optimal-choices
      - file: chapters/learned-rate
      - file: chapters/simulating
      - file: chapters/rough-bergomi
      - file: chapters/rough-heston
  - caption: Beyond the paper
    numbered: 2
    chapters:
      - file: chapters/better-rules
      - file: chapters/bergomi-bias
      - file: chapters/three-factors
      - file: chapters/heston-paths
      - file: chapters/path-dependent
      - file: chapters/hedging
      - file: chapters/calibration
      - file: chapters/early-exercise
      - file: chapters/vix
      - file: chapters/conclusion
  - caption: Appendices
    numbered: 2
    style: alphaupper
    chapters:
      - file: chapters/report
      - file: chapters/appendix-tables
  - caption: Reference
    chapters:
      - file: chapters/notation
      - file: chapters/running
      - file: chapters/recipes
      - file: chapters/api
      - file: chapters/command
      - file: chapters/performance
      - file: chapters/limits
      - file: chapters/contributing
      - file: chapters/bibliography
