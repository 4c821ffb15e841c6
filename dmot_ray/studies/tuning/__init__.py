"""Searching for better settings of one method, and confirming them on fresh runs."""
