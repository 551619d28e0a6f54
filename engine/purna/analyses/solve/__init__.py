"""`purna solve`: the value of a parameter at which two formulas of the results agree."""
