"""Files as event times and censored paths, for the offline estimators."""
