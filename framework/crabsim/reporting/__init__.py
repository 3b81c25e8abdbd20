"""What the terminal's comparison, the figures and the HTML report say about stored results."""
