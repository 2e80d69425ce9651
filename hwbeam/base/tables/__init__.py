"""The one reader of tables: text, workbooks, and the arrays of NumPy and MATLAB."""
