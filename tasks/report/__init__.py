"""The report and the workbook, built from published tables."""
