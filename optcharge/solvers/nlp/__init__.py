"""Direct collocation, through CasADi or Pyomo."""
