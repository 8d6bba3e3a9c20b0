"""Fixed steps of a cell, as CasADi graphs: over an interval of charge, and over one of time."""
