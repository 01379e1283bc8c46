"""The optimisers of Coelho and Andrade-Campos, on the planner's own simulation and constraints."""
