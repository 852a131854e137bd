# For `make demo`: the default method and cleaning, with less effort so that it ends quickly.
# The rank is fixed, because a rank chosen from few starts is too low.
inputs: ../results/demo/sub-01.nii.gz
out: ../results/demo
seed: 0
extraction: {atlas: gordon333, high_pass: 0.01, low_pass: 0.1}
detection: {method: fabisearch, min_dist: 35, rank: 7, n_runs: 20, n_reps: 50, alpha: 0.01}
networks: {clusters: 4}
