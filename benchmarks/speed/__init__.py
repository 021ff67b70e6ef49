"""Each module has `rows()`, which times our work beside a peer."""
