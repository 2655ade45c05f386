"""Moving a symbol from one instance to another."""
