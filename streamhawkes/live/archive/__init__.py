"""`--archive`: the published records as Parquet, each once."""
