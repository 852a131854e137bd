inputs: data/sub-*.csv
out: results
seed: 0
report: no
group: no
extraction: {tr: 2, labels: labels.tsv}
detection: {method: scan, min_dist: 20, rank: 3}
networks: {clusters: 2, network_runs: 20}
