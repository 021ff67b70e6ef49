"""American Black-Scholes vanillas from their exercise boundary, after Andersen, Lake and Offengenden (2016)."""
