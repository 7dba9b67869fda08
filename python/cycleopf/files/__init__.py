"""Encodings, spreadsheets, CSV text and atomic writes."""
