"""Scenarios, objectives and plans: the Python face of the native core."""
