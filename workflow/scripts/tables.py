from mpopf.pipeline import steps

steps.tables(snakemake)
