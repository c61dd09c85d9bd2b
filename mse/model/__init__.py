"""The operating model, its conditioning, the closed loop and the statistics. See docs/model.md."""
