from mpopf.pipeline import steps

steps.sweep_figure(snakemake)
