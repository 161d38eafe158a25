"""A design as files for CAD programs, meshers and printers. All are made from one `Section`."""
