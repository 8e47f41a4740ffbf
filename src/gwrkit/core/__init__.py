"""The fitting core. Everything here is private, and works on rows in spatial order."""
