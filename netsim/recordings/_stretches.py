def disagreements(readings, expected, spacing, name):
    return []
