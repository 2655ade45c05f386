"""A baseline of any shape, by the parsimonious estimator of Chen and Hall (2016)."""
