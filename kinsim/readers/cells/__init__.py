"""From bytes to cells of text, and the words that a header may have."""
