"""What the `mse scaa` commands print."""
