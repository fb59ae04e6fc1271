from mpopf.pipeline import steps

steps.convert(snakemake)
