#!/usr/bin/env bash
# Run a job on Dask workers, one for each of SLURM's tasks. With hpcdsge on PATH:
#
#   [INTERFACE=ib0] sbatch slurm/dask.sbatch JOB.toml [STORE.h5]
#
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=1
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Submitted from within another job, this one inherits variables that describe that job's step.
unset "${!SLURM_STEP_@}" "${!SLURM_CPU_BIND@}" "${!SLURM_MEM_PER_@}" "${!PMI_@}"
export SLURM_EXPORT_ENV=ALL # under --export=NONE, srun would drop any modules loaded here

job=("${1:?name a job file}" ${2:+--out "$2"})
pool=(--scheduler-file "pool-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}.json")
network=(${INTERFACE:+--interface "$INTERFACE"})
export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK

# SLURM warns before the time limit: save, and go back into the queue.
trap 'hpcdsge pause "${job[@]}" --wait 60; scontrol requeue "$SLURM_JOB_ID"' USR1
# Not every site's SLURM finds the processes that a script leaves behind.
trap 'kill $(jobs -p) 2>/dev/null' EXIT

hpcdsge cluster --workers 0 "${pool[@]}" "${network[@]}" &
cluster=$!
srun hpcdsge worker "${pool[@]}" "${network[@]}" &
hpcdsge run "${job[@]}" "${pool[@]}" --workers "$SLURM_NTASKS" &
wait $! # a shell runs its traps at once only while it waits
status=$?
kill "$cluster" && wait "$cluster"
((status > 1)) || wait # the workers leave with their pool
exit "$status"
