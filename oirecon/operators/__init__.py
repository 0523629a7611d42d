"""Linear maps and their adjoints.

Takes images, (planes, rows, columns). Gives visibilities, sparse coefficients, or blurred and aligned images.
"""
