"""From the plant's state, the plan and the overrides to commands and alarms. No I/O."""
