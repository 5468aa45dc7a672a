"""Text tables, as spreadsheets, scripts and instruments write them."""
