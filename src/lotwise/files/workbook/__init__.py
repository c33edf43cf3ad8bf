"""Workbooks. Calamine reads the values, and a file per format finds what it leaves out."""
