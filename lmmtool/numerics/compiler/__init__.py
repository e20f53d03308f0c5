"""Compiling kernels with numba: its options, arithmetic across paths, and the store of machine code."""
