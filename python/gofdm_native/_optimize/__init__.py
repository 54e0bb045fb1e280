"""The optimisers, written against the array API."""
