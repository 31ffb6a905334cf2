"""A finished model, with its simulation, reports and exports. Nothing here knows how it was fitted."""
