"""What the fleet is doing and has done, read from Redis."""
