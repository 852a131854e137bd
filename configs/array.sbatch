#!/bin/bash
#SBATCH --job-name=fabisearch
#SBATCH --array=1-20
#SBATCH --cpus-per-task=4
#SBATCH --mem=4G
#SBATCH --time=02:00:00

# Usage: sbatch configs/array.sbatch EXPERIMENT.yaml, with fabisearch on the PATH.
# Afterwards, `fabisearch run EXPERIMENT.yaml` finishes what is left and sums up the group.
fabisearch run "$1" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
