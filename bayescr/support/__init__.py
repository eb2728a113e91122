"""Helpers that know no statistics: arrays, threads, progress bars and printing."""
