"""`guardq serve`: an HTTP adapter on the same queues, with metrics and a dashboard."""
