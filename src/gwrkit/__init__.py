"""Geographically weighted regression in the style of scikit-learn."""
