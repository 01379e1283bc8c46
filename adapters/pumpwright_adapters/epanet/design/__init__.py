"""Changes to the design of a network: added valves and boosters, new sizes and heads."""
