"""Schedules for nodes with one radio, by TSCH: a tree, fair rates, whole cells, and their places."""
