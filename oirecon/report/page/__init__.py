"""The HTML page: one file that opens offline.

Takes the records of one or more results. Gives the page, with Plotly, the scripts and the numbers inside it.
"""
