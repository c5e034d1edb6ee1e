"""From files, arrays and streams to utterances, with no data directory."""
