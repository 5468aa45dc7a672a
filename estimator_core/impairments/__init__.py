"""All that a record holds besides clutter. `registry` lists the impairments that are learned."""
