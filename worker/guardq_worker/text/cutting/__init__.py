"""Where a text may be cut, and which of those places hold an attack."""
