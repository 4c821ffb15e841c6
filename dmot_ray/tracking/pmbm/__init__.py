"""The trajectory Poisson multi-Bernoulli mixture filter, on the scans of many sensors."""
