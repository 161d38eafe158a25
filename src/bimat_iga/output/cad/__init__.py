"""The writers of files for CAD programs, meshers and printers. All but SVG's start from one `FaceGraph`."""
