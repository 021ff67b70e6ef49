"""Payments that are constant on the cells of a hyperplane arrangement (Gerstner, chapter 6)."""
