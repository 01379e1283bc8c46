"""From snapshot, plan, overrides and time to commands and alarms. No I/O."""
