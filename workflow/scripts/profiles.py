from mpopf.pipeline import steps

steps.profiles(snakemake)
