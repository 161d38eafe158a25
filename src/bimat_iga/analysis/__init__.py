"""From a problem and a design to solved fields. It knows no physics: the studies state the equations."""
