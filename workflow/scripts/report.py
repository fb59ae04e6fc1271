from mpopf.pipeline import steps

steps.report(snakemake)
