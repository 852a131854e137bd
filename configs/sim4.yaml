# Simulation 4: 600 × 800, half of each cluster changes sides at 200 and at 400.
# The settings are those of the authors' scripts, but for long steps and their 1000 repetitions.
simulation: {name: sim4, datasets: 100}
out: ../results/sim4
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
