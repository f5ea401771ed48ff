"""The machine: compiling kernels, the memory limit, Ctrl-C and optional libraries."""
