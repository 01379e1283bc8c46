"""One package per outside system, and the vocabulary that they share."""
