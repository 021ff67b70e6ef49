"""Options on a weighted sum of lognormals, with one normal factor integrated exactly."""
