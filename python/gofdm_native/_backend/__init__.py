"""Where the arithmetic runs: native plans, devices, and the arrays of NumPy and CuPy."""
