"""report.html: one file that needs no network. `page.py` gathers its sections, and `page.html` lays them out."""
