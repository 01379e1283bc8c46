"""The plant as the planner simulates it: an EPANET model or a learned model."""
