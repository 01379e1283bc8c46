"""The daemon and its host: processes, locks, logs and notifications."""
