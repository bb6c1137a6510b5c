"""What a station does, written against a small context."""
