"""From history to a model that matches the plant."""
