#!/bin/bash
#SBATCH --job-name=fabisearch
#SBATCH --array=1-20
#SBATCH --cpus-per-task=4
#SBATCH --mem=4G
#SBATCH --time=02:00:00

# With fabisearch on the PATH:
#   sbatch configs/array.sbatch EXPERIMENT.yaml                    20 parts
#   sbatch --array=3,7 configs/array.sbatch EXPERIMENT.yaml        parts 3 and 7 of those again
#   sbatch --array=1-50 configs/array.sbatch EXPERIMENT.yaml 50    50 parts
# Afterwards, `fabisearch run EXPERIMENT.yaml` finishes what is left and sums up the group.

# Not the array's size, which changes when only the failed tasks are submitted again.
parts=${2:-20}
if ((SLURM_ARRAY_TASK_ID > parts)); then
  echo "Error: there are only $parts parts; give their number after the experiment's file" >&2
  exit 2
fi
echo "Part $SLURM_ARRAY_TASK_ID of $parts"
fabisearch run "${1:?give the experiment file}" --shard "$SLURM_ARRAY_TASK_ID/$parts"
