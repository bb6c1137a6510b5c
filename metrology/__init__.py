"""Networks, files, error models and solvers. Pure NumPy: no instruments, clocks or threads."""
