"""What the Snakemake workflow is made of. Its files are the interface; these modules are not."""
