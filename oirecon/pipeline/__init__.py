"""What each command does, with no printing.

Takes paths and settings. Gives results, and the contents of output files.
"""
