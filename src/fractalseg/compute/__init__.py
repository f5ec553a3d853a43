"""How numerical work is run: compiled kernels, on a pool of threads."""
