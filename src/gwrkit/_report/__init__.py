"""The numbers of a fit as people read them: summaries, data frames, and what a map shows."""
