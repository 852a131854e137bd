# For `make study`: 12 synthetic subjects under a drug and under placebo (fabisearch simulate drug).
inputs: ../results/drug/data/sub-*_timeseries.tsv
out: ../results/drug
seed: 0
extraction: {events: ../results/drug/data/events.tsv}
detection: {method: scan}
networks: no
group:
  compare: task:drug,placebo
