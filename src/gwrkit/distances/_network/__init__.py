"""Distances along roads."""
