#!/usr/bin/env bash
# Share a job's tasks among the elements of an array, numbered 1 to N. With hpcdsge on PATH:
#
#   parts=$(sbatch --parsable --array=1-8 slurm/array.sbatch JOB.toml [STORE.h5])
#   sbatch --dependency="afterany:$parts" slurm/array.sbatch JOB.toml [STORE.h5]
#
# The second job, which is no array, does whatever is missing and joins the parts into one store.
#
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Submitted from within another job, this one inherits variables that describe that job's step.
unset "${!SLURM_STEP_@}" "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_PER_@}" "${!PMI_@}"

job=("${1:?name a job file}" ${2:+--out "$2"})
this=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}

# SLURM warns before the time limit: save, and go back into the queue.
trap 'hpcdsge pause "${job[@]}" --wait 60; scontrol requeue "$this"' USR1

hpcdsge run "${job[@]}" ${SLURM_ARRAY_TASK_ID:+--part "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_MAX"} &
wait $! # a shell runs its traps at once only while it waits
