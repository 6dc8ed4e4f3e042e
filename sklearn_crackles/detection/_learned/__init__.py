"""The learned detector: its candidates, its networks, and how it adapts."""
