"""The `Design` that users hold, and the ways to get one without optimising."""
