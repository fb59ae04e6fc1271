from mpopf.pipeline import steps

steps.standard_figures(snakemake)
