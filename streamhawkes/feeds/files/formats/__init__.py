"""Stage 2: from text, JSON, Parquet and frames to a table of named columns."""
