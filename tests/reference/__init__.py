"""A plain reference for plants, written from the manual alone. Only `product.py` imports relgraph.

`plant` and `laws` describe a plant, `layout` lists its copies, and `rules` says what each event does.
`simulator` and `chain` follow those rules, and `closed_forms` needs none of them. `generator` draws plants,
and `comparison` holds the product to the reference.
"""
