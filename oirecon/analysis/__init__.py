"""What is made of a fit: its image, its error maps, its verdict, and the numbers measured on it.

Takes fitted scenes or pixels. Gives images, plain values and warnings.
"""
