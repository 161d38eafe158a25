"""The numbers that follow from the displacement: compliance, probes, reactions and stresses."""
