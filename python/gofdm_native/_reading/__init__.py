"""Reads anyone's grid, sequences or time samples."""
