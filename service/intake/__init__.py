"""From a request's body to a job's input: upload, check and stage."""
