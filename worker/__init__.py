"""Job records, array storage, the Celery app and the processes that run it."""
