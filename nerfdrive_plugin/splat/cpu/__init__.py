"""The CPU back end: numba kernels, each with a torch twin one package up. Import it late; numba loads slowly."""
