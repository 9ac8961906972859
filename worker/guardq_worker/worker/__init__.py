"""The RQ worker, and a consumer for each queue."""
