"""The filter over the last immigrant, and its passes over samples."""
