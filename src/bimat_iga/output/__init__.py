"""Result files, plots, the report, ParaView and CAD."""
