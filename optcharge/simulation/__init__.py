"""Every way of running a cell, and the results that the replay gives."""
