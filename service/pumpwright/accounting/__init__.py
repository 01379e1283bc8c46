"""The energy that the plant used, its cost, and the saving."""
