"""Risk factors that act through each other: a graph of models, and the pathways in it."""
