"""Files in and out. Nothing here knows of HTTP statuses, Redis or Celery."""
