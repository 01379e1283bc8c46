"""A simulated plant, its PLC logic, its servers and its faults."""
