"""Error-correcting codes, for the receivers that read headers."""
