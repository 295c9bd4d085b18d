"""Edition 2's defaults against ordinary practice. Start at `__main__`.

`designs` and `statistics` are the rivals. They share no code with rerand.
"""
