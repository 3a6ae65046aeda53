"""Slow, plain statements of the methods. They share no code with gridtoll."""
