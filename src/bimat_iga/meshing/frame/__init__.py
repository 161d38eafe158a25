"""The background mesh: coarse cells that fill the domain, refined by balanced trees."""
