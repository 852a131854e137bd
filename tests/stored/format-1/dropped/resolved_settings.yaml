format_version: 1
inputs:
- ../data/sub-*.csv
out: .
report: false
seed: 0
extraction:
  atlas: gordon333
  labels: ../labels.tsv
  tr: 2.0
  high_pass: null
  low_pass: null
  filter: true
  detrend: null
  standardize: true
  smooth: null
  mask: null
  min_coverage: 0.5
  confounds: auto
  denoise: paper
  dummy_scans: 12
  fd_threshold: null
  events: null
  transpose: null
  header: null
  index: null
  decimal: null
  encoding: null
  sheet: null
detection:
  method: scan
  min_dist: 20
  rank: 3
  n_runs: 50
  n_reps: 100
  alpha: 0.01
  test: welch
  stationary_check: true
  algorithm: kl
  shift: 100.0
  shortcuts: true
networks:
  networks: true
  clusters: 2
  threshold: []
  edges: null
  network_runs: 20
