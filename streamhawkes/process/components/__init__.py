"""The parts of a model: baselines, kernels and marks."""
