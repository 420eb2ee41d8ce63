"""Tables in text files, as people, spreadsheets and loggers write them.

`table` cuts the text into columns. `units` reads their titles' units, and `numbers` and `dates`
their cells. `plain` has short cuts for long files, and `reading` shows how a file was read.
What the columns mean is the caller's business; `trace` is a caller that finds them by name.
"""
