"""What the commands share: directories in, library objects out, and back."""
