"""From the reference to the model, with small solves only.

`search` adds the directions that the error needs, `polishing` turns them so that fewer do, and the
`survey` judges each candidate over the whole range.
"""
