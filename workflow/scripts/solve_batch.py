from mpopf.pipeline import steps

steps.solve_batch(snakemake)
