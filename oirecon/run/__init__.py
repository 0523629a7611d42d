"""What every step of one reconstruction shares: its settings, the images that they name, and its journal.

Takes the settings. Gives the grid, the noise rules and the stars that they ask for.
"""
