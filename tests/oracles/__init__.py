"""Slow, plain versions of the operators, written from their definitions. They share no product code."""
