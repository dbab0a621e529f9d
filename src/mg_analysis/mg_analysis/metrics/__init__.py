"""What a recording shows: its signals, its summary, and its audit."""
