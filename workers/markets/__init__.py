"""Named markets: a stored model in the place of a request's own."""
