"""One module for each constraint. `base.py` says how to add one."""
