"""The compiled parts of the receivers that read headers."""
