"""What a response is, and those that serve every physics: volumes, lengths, integrals and true maxima."""
