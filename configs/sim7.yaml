# Simulation 7: 250 × 400, as simulation 2 with a slow change from 100 to 150.
# The settings are those of the authors' scripts, but for long steps and their 1000 repetitions.
simulation: {name: sim7, datasets: 100}
out: ../results/sim7
seed: 0
as_published: true  # the table scores the default test too, on the same search
detection:
  method: fabisearch
  min_dist: 50
  stepping: long
  n_runs: 100
  n_reps: 100
  alpha: 0.05
networks: {network_runs: 100}
