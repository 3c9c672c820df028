"""What a trace says of the genes: probabilities, decisions, fold changes, checks and comparison."""
