"""The shapes that a part can have, one to a file, and what those on pixels have in common.

Each takes its parameters, and gives its visibilities and its image.
"""
