"""A grid's figures, in step or on the air, and the limits on them."""
