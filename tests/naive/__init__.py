"""Slow, obviously right references for the fast code."""
