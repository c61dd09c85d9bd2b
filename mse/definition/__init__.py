"""What a trial is, and how trial files are read."""
