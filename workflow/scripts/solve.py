from mpopf.pipeline import steps

steps.solve(snakemake)
