"""What a kWh and a peak kW cost at any instant."""
