"""Random paths, from time 0 or given a history."""
