"""Tables and figures from a store, as one HTML page or as separate files.

`contents.SECTIONS` says what a store can show. `page` and `export` write it out.
"""
