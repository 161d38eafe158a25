"""What every other part stands on: errors, array types, MPI, threads, and the libraries that load late."""
