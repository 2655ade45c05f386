"""The page, the API, and the routes for probes and Prometheus."""
