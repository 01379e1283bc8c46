"""The parts of the forecast: seasonal profile, features, regression and band."""
