"""From a request to its verdict: guard, cache, detector."""
