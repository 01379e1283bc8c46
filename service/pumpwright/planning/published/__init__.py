"""The optimisers of Coelho and Andrade-Campos, on the planner's own step function and judge."""
