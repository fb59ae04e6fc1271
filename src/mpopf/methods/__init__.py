"""Solution methods: a problem in, a solution out."""
