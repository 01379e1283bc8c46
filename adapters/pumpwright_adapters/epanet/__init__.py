"""EPANET models and the engine that solves them, in SI units."""
