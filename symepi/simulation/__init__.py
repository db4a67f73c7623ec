"""The public calls that simulate: choosing a method, checking arguments, labelling results."""
