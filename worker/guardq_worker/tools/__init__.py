"""What commands do off the request's path."""
