"""What every folder needs: array types and helpers, optional imports, and the wording of errors."""
