"""Readers in Rust and C++, which a damaged file can abort or send after gigabytes. Each runs in a process of its own.

`run` starts `main`, which sets its limits and calls `read` in `workbook` or `parquet`. Those three import nothing of
jaxprice, so that they start quickly.
"""
