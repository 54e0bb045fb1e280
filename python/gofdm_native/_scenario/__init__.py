"""What is to be designed for: sizes, pilot patterns, windows, links and stations."""
