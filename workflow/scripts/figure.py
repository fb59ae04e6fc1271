from mpopf.pipeline import steps

steps.figure(snakemake)
