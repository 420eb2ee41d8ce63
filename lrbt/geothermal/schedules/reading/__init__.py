"""Reading a schedule from a table, which `lrbt.io.tables` cuts into columns.

`titles` and `layout` say what each column is, `timeline` puts the rows in time, and `periods` says
what each row does.
"""
