"""From sequences to a grid and to framed samples, and NR's own sequences."""
