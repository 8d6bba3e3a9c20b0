"""The program as a Pyomo model, solved through cyipopt. Only `solver` imports without the extra."""
