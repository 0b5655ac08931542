import os

# Tests, benchmarks and simulations are of the compiled kernels, even in a new installation.
os.environ.setdefault("TOOLKIT_ALWAYS_COMPILE", "1")
