"""Results in the forms that people read: statistics, tables, web pages, layer styles and QGIS projects."""
