"""Strategies that turn line-of-sight samples into legs to fly. None of them sees the city."""
