"""All that is particular to OCT: from a scanner's file to a surface with its thickness, and the sectors on it."""
