"""What a client may say, and what it gets back."""
