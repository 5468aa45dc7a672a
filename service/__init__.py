"""The HTTP API: routes, schemas, upload readers and pages."""
