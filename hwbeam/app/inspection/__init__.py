"""What a file holds, and which of the readers takes it."""
