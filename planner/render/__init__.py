"""The pages of a plan: an interactive map, a report and a workbook."""
