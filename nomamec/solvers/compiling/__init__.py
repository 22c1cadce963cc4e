"""How Numba kernels are compiled, kept on disk and shared between processes."""
