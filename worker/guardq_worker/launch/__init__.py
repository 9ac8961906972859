"""Starting workers and an embedded server."""
