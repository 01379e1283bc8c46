"""History -> a step function, for a plant with no hydraulic model (Diniz et al., section 2)."""
