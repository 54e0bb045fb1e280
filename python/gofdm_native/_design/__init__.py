"""The `Design` class, and the functions that make, transform and analyse one without optimising."""
