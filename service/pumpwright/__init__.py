"""Pumpwright: least-cost pump scheduling for water networks."""
