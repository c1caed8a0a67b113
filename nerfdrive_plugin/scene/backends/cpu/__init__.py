"""The CPU back end: numba kernels, each with a twin in `reference` or `in_torch`. Import it late: it is slow."""
