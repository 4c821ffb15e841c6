"""MLflow as a view of results folders, written by a process of its own."""
