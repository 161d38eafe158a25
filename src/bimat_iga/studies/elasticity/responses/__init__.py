"""This package defines the responses of the displacement: compliance, probes, reactions and stresses."""
