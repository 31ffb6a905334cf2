"""From a log as it comes to evenly sampled records.

`series` puts one signal's stamps in order, and says how they are spaced. `even_grid` samples several signals on one
grid, and cuts it at long gaps. `resample` is the public function.
"""
