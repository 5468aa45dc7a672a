"""What the service answers: views, downloads, errors and its own description."""
