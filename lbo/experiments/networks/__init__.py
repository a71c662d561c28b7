"""The networks of a comparison: their files, their training, and what they have learned."""
