"""The options of `read_table`: their types and meanings. The command lists them without loading pandas."""

READ_OPTIONS: dict[str, tuple[tuple[type, ...], str]] = {
    "encoding": ((str,), "encoding of a text file, such as utf-8, cp932 or cp1252"),
    "separator": ((str,), "the character between columns, or 'tab', 'space' or 'none' (one column)"),
    "decimal": ((str,), "the decimal mark, '.' or ','; the other one then separates thousands"),
    "date_order": ((str,), "how to read a date such as 01/02/03: 'dmy', 'mdy' or 'ymd'"),
    "date_column": (
        (str, list),
        "name of the column of dates, or 'none'; or of each series' own, side by side",
    ),
    "time_column": ((str,), "name of the column that holds the times of day, or 'none'"),
    "time_zone": ((str,), "the zone of the file's times, such as UTC or America/New_York"),
    "name_column": (
        (str, list),
        "in a long table, the column (or columns) naming each row's series; or 'none'",
    ),
    "value_column": ((str, list), "in a long table, the column (or columns) of values"),
    "repeated_dates": ((bool,), "allow several rows with one date, as in a list of losses"),
    "member": ((str,), "name of the file to read in a zip archive"),
    "sheet": ((str, int), "name of the workbook's sheet, or its number from 1"),
    "table": ((int,), "number from 1 of the table to read, where several stand one below another"),
    "header_row": ((int, list), "number from 1 of the row with the column names (or a list); 0 for none"),
    "first_row": ((int,), "number from 1 of the first row of data"),
    "last_row": ((int,), "number from 1 of the last row of data"),
    "columns": ((list,), "names of the columns to read; the others are not checked"),
    "text_columns": ((list,), "names of columns to keep as text although they hold numbers"),
    "missing": ((list,), "further words or numbers that mean a missing value, such as -99"),
}
