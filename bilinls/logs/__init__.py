"""From a log as it comes to evenly sampled records. The command line, `resample` and a pandas time index share this.

`series` puts one signal's stamps in order, and says how they are spaced. `gaps` gives its values between them.
`even_grid` samples several signals on one grid, and cuts it at long gaps. `time_names` knows the units of time.
"""
