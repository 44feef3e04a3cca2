# Everything that depends on the cluster. Edit it here, or export a value before submitting.

# sbatch reads these itself.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute

# How srun starts MPI; `srun --mpi=list` shows the choices. pmi2 suits MPICH, and pmix Open MPI.
: "${S2DW_SRUN_MPI:=pmi2}"
# How often a job that reaches its time limit may requeue itself.
: "${S2DW_MOST_REQUEUES:=10}"
# Where the package is installed.
: "${S2DW_VENV:=$S2DW_JOBS/../.venv}"

# Runs at the start of every job, on its first node.
load_environment() {
    # module load openmpi hdf5
    # export HDF5_USE_FILE_LOCKING=FALSE
    # export S2DW_MPI_HINTS=romio_cb_write=enable
    export PATH="$S2DW_VENV/bin:$PATH"
}
