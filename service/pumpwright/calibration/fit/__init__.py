"""Parameter estimation: fits the hydraulic model to the prepared history."""
