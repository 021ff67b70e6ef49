"""Several assets on a grid: whole, split into parts, or combined from sub-grids."""
