from mpopf.pipeline import steps

steps.sweep_table(snakemake)
