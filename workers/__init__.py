"""The pricers, and the jobs that run them."""
