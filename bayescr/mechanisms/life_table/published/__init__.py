"""Life tables as statistics offices publish them, brought to one long table of yearly rates.

`sheets` finds the headings and the rows, `headings` and `bands` read their words, `rates` turns a
column into deaths per person-year, and `layouts` puts those together.
"""
