"""The parts of a model: static curves and the bases they come from, linear filters, and the disturbance."""
