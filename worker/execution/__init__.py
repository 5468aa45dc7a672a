"""The Celery app, and one attempt at a job."""
