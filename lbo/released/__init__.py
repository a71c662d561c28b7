"""Thin aliases that keep programs, configs and pickles of earlier releases working."""
