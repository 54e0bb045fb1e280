"""Reads grids, sequences, time samples and tables from files that other programs wrote."""
