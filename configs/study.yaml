# For `make study`: four synthetic people at two sessions, with three recurring states.
inputs: ../results/study/data/sub-*_timeseries.tsv
out: ../results/study
seed: 0
extraction: {tr: 2, events: ../results/study/data/events.tsv}
detection: {method: scan}
networks: {clusters: 4}
