"""Joins the parsed columns into time series."""
