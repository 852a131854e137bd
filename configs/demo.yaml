# The run of `make demo`. Every setting is the default.
inputs: ../results/demo/sub-01.nii.gz
out: ../results/demo
