"""What every layer needs: errors, text and audio input, atomic output, options and jobs."""
