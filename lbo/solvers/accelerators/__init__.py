"""What speeds up an iteration, whichever method it belongs to."""
