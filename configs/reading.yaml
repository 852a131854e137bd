# The reading study of Ondrus et al.: 8 subjects, four runs of 324, 337, 264 and 365 volumes, TR 2 s.
#
# Data: Wehbe et al. (2014), PLoS ONE 9(11):e112575, who publish it with that article.
# Put each run, normalised to MNI space, in data/reading as
# sub-01_task-reading_run-1_bold.nii.gz. To see story events beside the change points, write
# them as BIDS events and add under extraction:  events: ../data/reading/run-{run}_events.tsv
inputs: ../data/reading/sub-*_task-reading_run-*_bold.nii.gz
out: ../results/reading
seed: 0
as_published: true  # the original FaBiSearch test also accepts changes in filtered noise
extraction:
  atlas: gordon333
  tr: 2
  high_pass: 0.005
  low_pass: off
detection:
  method: fabisearch
  min_dist: 35
  n_runs: 50
  n_reps: 100
  alpha: 0.01
networks: {edges: 100, network_runs: 100}
group: {percentile: 99.9}
