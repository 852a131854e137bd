# The resting-state study of Ondrus et al.: 25 subjects at visits 2 and 3, 197 volumes, TR 2 s.
#
# Data: NYU CSC TestRetest (Shehzad et al., 2009), on NITRC as nyu_trt.
# Convert it to BIDS with the visits as ses-1, ses-2 and ses-3, run fMRIPrep with
# --output-spaces MNI152NLin6Asym:res-2, and put its output in data/nyu_trt/fmriprep.
bids:
  root: ../data/nyu_trt/fmriprep
  session_label: [2, 3]
out: ../results/rest
seed: 0
as_published: true  # the original FaBiSearch test also accepts changes in filtered noise
extraction:
  atlas: gordon333
  denoise: paper
  smooth: 6
  detrend: true
  high_pass: 0.01
  low_pass: 0.1
detection:
  method: fabisearch
  min_dist: 35
  n_runs: 50
  n_reps: 100
  alpha: 0.01
networks: {clusters: 7, network_runs: 100}
