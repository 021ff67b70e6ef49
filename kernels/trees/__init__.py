"""Trees for early exercise: Gerstner, sections 7.2 and 7.3."""
