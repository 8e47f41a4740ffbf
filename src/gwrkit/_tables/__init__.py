"""Named columns that print as text, HTML, LaTeX or Markdown. Searches and reports return them."""
