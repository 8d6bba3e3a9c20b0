"""Runs many jobs, on every core or on a cluster, and resumes a run that was interrupted."""
