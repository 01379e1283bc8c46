"""The default method of optimisation. `driver.py` lists its phases."""
