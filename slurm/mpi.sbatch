#!/usr/bin/env bash
# Run a job on MPI ranks. With hpcdsge and its mpiexec on PATH:
#
#   sbatch slurm/mpi.sbatch JOB.toml [STORE.h5]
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

# SLURM warns before the time limit: save, and go back into the queue.
trap 'hpcdsge pause "${job[@]}" --wait 60; scontrol requeue "$SLURM_JOB_ID"' USR1

# mpiexec has srun start one helper on each node, whose CPUs all the ranks there share.
threads=$SLURM_CPUS_PER_TASK
unset SRUN_CPUS_PER_TASK SLURM_CPUS_PER_TASK SLURM_TRES_PER_TASK

# With a site's MPI, use its launcher here: srun --mpi=pmix --kill-on-bad-exit=1 --cpus-per-task="$threads", say.
mpiexec -n "$SLURM_NTASKS" hpcdsge run "${job[@]}" --backend mpi --threads "$threads" &
wait $! # a shell runs its traps at once only while it waits
