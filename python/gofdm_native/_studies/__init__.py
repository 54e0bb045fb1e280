"""Many designs at once: sweeps, the trade-off surface, and the paper's figures."""
