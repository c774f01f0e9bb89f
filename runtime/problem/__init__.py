"""What the user posed, and the one resolver that makes it from any entry point's arguments."""
