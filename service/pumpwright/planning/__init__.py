"""From state, forecast, tariff and model to a verified plan."""
