"""Runs many jobs, on every core or on a cluster, and picks up where an interrupted run stopped."""
