"""Files, tables and times, in the forms in which users give and take them."""
