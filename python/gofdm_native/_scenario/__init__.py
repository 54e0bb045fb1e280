"""The problem to design for: sizes, pilot patterns, windows, links and stations."""
