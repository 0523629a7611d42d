"""The parts of a fitted scene by name, each parameter with its error, as the summary holds them.

Takes the best scene of a result. Gives plain data.
"""
