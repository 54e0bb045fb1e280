"""The metrics of a grid, for synchronous arrival or over links."""
