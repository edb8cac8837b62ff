"""What takes the steps, and what keeps it busy."""
