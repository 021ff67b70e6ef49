"""Dynamic programming with the error apportioned among the periods. Equation numbers are the patent's."""
