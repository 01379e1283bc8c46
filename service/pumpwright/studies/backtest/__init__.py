"""The closed loop over many days, beside the plant's own controls and perfect knowledge."""
