"""All that speaks Redis: claims, leases, the cache and fan-out."""
