"""Builds a scenario from a table of stations or of links."""
