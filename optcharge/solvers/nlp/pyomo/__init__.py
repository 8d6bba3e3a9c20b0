"""The collocation program as a Pyomo model, solved through cyipopt.

Only `solver` can be imported without the extra.
"""
