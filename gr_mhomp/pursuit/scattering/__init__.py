"""What a few paths cannot hold."""
