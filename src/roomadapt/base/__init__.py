"""What every command shares: errors, options, and how files and text are opened."""
